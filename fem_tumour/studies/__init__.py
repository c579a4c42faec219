"""Questions that take several runs: sweeps, and the resolution check."""
