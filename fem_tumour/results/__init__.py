"""What a run leaves behind: frames, the diagnostics table, the summary and checkpoints.

A run writes to a store (`stores`, `folder_store`), and a user reads a `Result` (`result`). Each
format on disk is written and read in one file of this package.
"""
