"""A case over a grid of values. Start reading at `sweeping.py`."""
