"""Step control: the error that a step may make, and the states that it may end in."""
