"""Working together under MPI. Nothing here imports MPI until it is needed."""
