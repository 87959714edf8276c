"""Models with one input and one output."""
