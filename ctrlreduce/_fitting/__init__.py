"""Variable projection: pole coordinates, linear fits, cost functions and their local descent.

Nothing here knows what kind of plant, error or model it works on.
"""
