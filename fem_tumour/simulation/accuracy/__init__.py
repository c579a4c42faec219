"""`solver.accuracy`: a run that estimates its true error, and chooses its own cells and steps.

A *track* is the whole solution on one mesh. Two or three run side by side, each on a coarser mesh
and with looser steps than the one before, and their differences give the error of the finest
(`richardson`). That one is the result. A *ladder* has the meshes, on numbered *rungs*.

`course` is the run: it moves up and down the ladder as the solution needs, and starts again under
a stricter `effort` when a frame's error is too large. `refined_solution` shows it to the observers.
"""
