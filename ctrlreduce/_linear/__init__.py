"""State-space numerics that know nothing of users' objects."""
