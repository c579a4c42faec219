"""Linear stability of uniform states."""
