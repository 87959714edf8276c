"""Records in time as a source."""
