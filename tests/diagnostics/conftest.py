from small_runs import runs as runs
