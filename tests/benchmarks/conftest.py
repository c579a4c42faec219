import true_solutions  # noqa: F401 - it puts the benchmarks on the path
