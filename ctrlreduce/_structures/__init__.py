"""The sets of models that a search can look through, each with its numerical kernels."""
