"""tiltspec beside its peers, both judged against independent values: `python -m benchmarks`."""
