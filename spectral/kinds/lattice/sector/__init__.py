"""H of a lattice model as a sparse matrix, on the fewest states that give the answer.

`ranking` numbers the configurations with the fixed numbers of particles. `symmetry` finds the maps
that leave the tilted rates as they are, and `basis` keeps one configuration of each of their
orbits. `columns` lists the jumps out of those, and `tilt` makes the matrix for the `solvers`.
"""
