"""The implicit methods, with Newton's method and its linear solver."""
