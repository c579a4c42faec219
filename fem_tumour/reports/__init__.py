"""HTML pages. They show verdicts, and decide none."""
