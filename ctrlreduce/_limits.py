"""Limits on the size of a problem; docs/plants.md gives them to users."""

MAX_STATES = 5_000
MAX_SPARSE_STATES = 1_000_000
MAX_SPARSE_SIGNALS = 100
MAX_DEGREE = 1_000
MAX_SEARCH_ORDER = 100
MAX_GRID = 100_000
MAX_SHARED_ENTRIES = 20_000_000  # channels × frequencies × order, of a fit with shared states
MAX_COMMON_ENTRIES = 1_000_000_000  # the same with common poles
MAX_JACOBIAN_ENTRIES = 50_000_000  # channels × frequencies × parameters, where each one counts
MAX_RESTARTS = 1_000
MAX_TIME_PANELS = 1_000_000
MAX_SWEEP = 1_000
