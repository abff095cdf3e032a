"""The vector kernels behind a `State`: its sweeps, and the arithmetic on their small blocks."""
