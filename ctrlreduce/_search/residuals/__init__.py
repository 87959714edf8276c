"""A candidate's error: in closed form, over frequency or over time."""
