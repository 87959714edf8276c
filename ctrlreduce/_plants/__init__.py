"""Taking each kind of plant in, checking that reading, and handing models back."""
