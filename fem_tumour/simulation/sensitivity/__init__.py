"""What a case predicts for some observations, with exact derivatives by its parameters.

`experiment.py` runs the trials. The sensitivities s = ∂y/∂p obey M s' = (∂R/∂y) s + ∂R/∂p.
`follower.py` solves that along the run's own steps, and `jumps.py` carries s across events and the
edges of pulses. `refusals.py` lists what has no derivative.
"""

from fem_tumour.simulation.sensitivity.experiment import Experiment, Prediction
from fem_tumour.simulation.sensitivity.observations import AtPoints, InBoxes, Observation, OfTissue

__all__ = ["AtPoints", "Experiment", "InBoxes", "Observation", "OfTissue", "Prediction"]
