"""Plots of models beside their plant, drawn by python-control from exact responses."""
