"""Estimating parameters from measurements. Start with `fitting`, which is a fit from start to end.

The statistics know no mesh: `likelihood` turns predictions into a `Trial`, `descent` and
`profiles` walk from trial to trial, and `estimation` orders their work. `table_data` and
`snapshot_data` read the measurements, and `objective` runs the model for them.
"""
