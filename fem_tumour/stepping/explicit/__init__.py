"""The explicit methods."""
