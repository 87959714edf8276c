"""The errors that a call can minimise and report."""
