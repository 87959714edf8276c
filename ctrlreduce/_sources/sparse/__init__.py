"""Large sparse plants as a source."""
