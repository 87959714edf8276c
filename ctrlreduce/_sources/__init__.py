"""What a model is made from: one file or folder for each kind, and the intake."""
