"""The public model with dead time."""
