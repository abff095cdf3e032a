"""H of any lattice model as local terms: on their own places, or on a line for tensor networks."""
