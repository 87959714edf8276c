"""The entry points, their options, and the one flow of a call."""
