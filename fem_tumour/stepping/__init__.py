"""Integrators of M y' = R(t, y). They see a `System`, and know no mesh."""
