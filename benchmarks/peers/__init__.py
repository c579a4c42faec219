"""The other ways to solve the same equations. Each is written to be as fast as its tool allows."""
