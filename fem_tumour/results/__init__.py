"""What a run leaves behind: frames, tables, the summary and checkpoints."""
