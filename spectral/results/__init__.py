"""What the solvers and samplers return, and what follows from it."""
