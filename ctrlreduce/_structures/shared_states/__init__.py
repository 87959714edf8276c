"""MIMO models whose channels share their states."""
