"""Estimates the true error of a run that states no accuracy, from the linearised error equation.

The error e, which is the run's y less the true cell means, obeys

    e' = J(y) e + tau(y),

where J is the Jacobian of the scheme and tau its truncation error. So an instability amplifies the
estimate just as it does the error. See Skeel, "Thirteen ways to estimate global error", Numer.
Math. 48 (1986). docs/accuracy.md has the method's limits.

`error_follower` integrates the equation beside the run, in the long steps of `pacing`. A `level`
holds it on a `cell_graph`, which `levels` chooses. Its tau comes from truncation.c,
`time_defect` and `sampling_errors`. A model with steady or well-mixed species has a
`coupled_level` instead.
"""
