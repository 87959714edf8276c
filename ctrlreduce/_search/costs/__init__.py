"""From residuals to one number, and its local descent."""
