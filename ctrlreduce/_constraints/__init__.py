"""What a returned model must satisfy. Together, the constraints of a call are its promise."""
