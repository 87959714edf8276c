"""Passivity: its check, and the way from any model to the best passive one near it."""
