"""What calls return, and how it prints, exports and pickles. Nothing here computes a model."""
