"""Finding out whether mpiexec started this process, and importing the optional MPI packages."""

from __future__ import annotations

import importlib
import os
from typing import Any

from spectral.errors import InputError

_LAUNCHERS = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)


def launched() -> tuple[int, int]:
    """This process's rank and the number of ranks, as the launcher's environment has them."""
    for names in _LAUNCHERS:
        rank, size = (os.environ.get(name, "") for name in names)
        if rank.isdecimal() and size.isdecimal():
            return int(rank), int(size)
    return 0, 1


def leads() -> bool:
    """Whether this is the process that speaks for the job."""
    return launched()[0] == 0


def optional(module: str, purpose: str) -> Any:
    """Import a module of the `mpi` extra, or say how to get it."""
    try:
        return importlib.import_module(module)
    except (ImportError, RuntimeError, ValueError) as error:  # The last two: no MPI, wrong NumPy.
        raise InputError(
            f"{purpose} needs {module.partition('.')[0]}, which did not load ({error}); on Debian "
            "or Ubuntu run scripts/setup-mpi, or else pip install '.[mpi]' as docs/mpi.md shows"
        ) from None
