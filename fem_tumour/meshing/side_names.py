"""The names of the sides of an interval, a rectangle or a box, whatever its cells."""

SIDES = (("left", "right"), ("bottom", "top"), ("back", "front"))
"""For x, y and z: the side at 0, and the side at the far end."""
