"""The norm of the closed loop of a generalised plant, and the search for a controller under it."""
