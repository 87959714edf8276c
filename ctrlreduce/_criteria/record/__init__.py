"""The RMS error on a record in time."""
