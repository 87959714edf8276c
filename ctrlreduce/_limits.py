"""Limits on the size of a problem; docs/plants.md gives them to users."""

MAX_STATES = 5_000
MAX_DEGREE = 1_000
MAX_SEARCH_ORDER = 100
MAX_GRID = 100_000
MAX_RESTARTS = 1_000
MAX_TIME_PANELS = 1_000_000
MAX_SWEEP = 1_000
