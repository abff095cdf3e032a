"""What the command does differently under mpiexec, and with PETSc's own options."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Any

from spectral.errors import InputError
from spectral.parallel.launch import launched

_PETSC_OPTION = re.compile(r"-[a-z]+(_\w+)+")
_VALUE = re.compile(r"[^-=][^=]*|-[\d.].*")


def pass_on_petsc_options(arguments: Sequence[str]) -> list[str]:
    """Move options like `-eps_ncv 12` to where PETSc reads them, and return the other arguments."""
    ours: list[str] = []
    theirs: list[str] = []
    takes_value = False
    for word in arguments:
        option = bool(_PETSC_OPTION.fullmatch(word))
        (theirs if option or (takes_value and _VALUE.fullmatch(word)) else ours).append(word)
        takes_value = option
    if theirs:
        if "slepc" not in ours and "--method=slepc" not in ours:
            raise InputError(
                f"{theirs[0]} looks like an option of PETSc, which needs --method slepc"
            )
        os.environ["PETSC_OPTIONS"] = " ".join([os.environ.get("PETSC_OPTIONS", ""), *theirs])
    return ours


def leads() -> bool:
    """Whether this is the process that prints and writes."""
    return launched()[0] == 0


@contextmanager
def communicator() -> Iterator[Any]:
    """All ranks of the job, or None outside one. Only the first rank's output gets through."""
    ranks = launched()[1]
    if ranks == 1:
        yield None
        return
    from spectral.parallel.team import together

    with together() as team:
        if team.size != ranks:
            raise InputError(
                f"the launcher started {ranks} ranks and MPI sees {team.size}; use the mpiexec of "
                "the MPI that mpi4py was built with"
            )
        if leads():
            yield team.comm
        else:
            with redirect_stdout(io.StringIO()):
                yield team.comm
