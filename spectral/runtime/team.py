"""The processes that work on one question: this one alone, or the ranks of a communicator."""

from __future__ import annotations

import os
import pickle
import sys
import time
import traceback
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from fractions import Fraction
from typing import Any, TypeVar

import numpy as np

from spectral.core.errors import InputError, TiltspecError
from spectral.runtime import memory
from spectral.runtime.launch import optional

T = TypeVar("T")

PATIENCE = 5.0
"""Seconds that a rank with an error waits for the others to raise too, before it aborts the job."""
_POLL = 0.002
"""Seconds between looks at the other ranks during that wait. Speed only."""
_LONGEST_MESSAGE = 1 << 30
"""In bytes. MPI counts them in a signed 32-bit integer."""


class Team:
    """A team of one."""

    rank = 0
    size = 1
    neighbours = 1
    """The ranks that share this machine's memory, this one included."""

    def gather(self, item: T) -> list[T]:
        """Every rank's item, on every rank."""
        return [item]

    def exchange(self, items: list[T]) -> list[T]:
        """Give an item to each rank, and get one from each."""
        return items

    def on_first(self, act: Callable[[], object]) -> None:
        """Let the first rank act while the others wait. If it fails, all have its error."""
        act()

    def require_same(self, facts: Mapping[str, str], remedy: str) -> None:
        """Refuse, on every rank, unless all have the same `facts`. A digest opens with #."""
        everyones = self.gather(dict(facts))
        for rank, theirs in enumerate(everyones):
            for key in everyones[0] | theirs:
                first, other = (each.get(key, "none") for each in (everyones[0], theirs))
                if first != other:
                    shown = "" if "#" in (first[:1], other[:1]) else f" ({first} and {other})"
                    raise InputError(
                        f"the ranks ask different questions: ranks 0 and {rank} differ in "
                        f"{key}{shown}; {remedy}"
                    )

    def total(self, value: float) -> float:
        return float(value)

    def largest(self, value: float) -> float:
        return float(value)

    def share(self, count: int) -> range:
        """This rank's part of range(count)."""
        return range(-(-count * self.rank // self.size), -(-count * (self.rank + 1) // self.size))

    def fits(self, size: int) -> bool:
        """Whether every rank can allocate `size` bytes at the same time."""
        return all(self.gather(size <= memory.available()))

    def require(self, size: int, job: str, remedy: str) -> None:
        """Refuse, on every rank, unless each can allocate `size` bytes."""
        memory.require(size, job, remedy)


ALONE = Team()


class MpiTeam(Team):
    """The ranks of a private copy of a communicator. `cleanup` runs when they part in step."""

    def __init__(self, comm: Any) -> None:
        self.mpi = optional("mpi4py.MPI", "running under MPI or with SLEPc")
        comm = self.mpi.COMM_WORLD if comm is None else comm
        comm = comm.tompi4py() if hasattr(comm, "tompi4py") else comm
        if not isinstance(comm, self.mpi.Intracomm) or comm == self.mpi.COMM_NULL:
            raise InputError(f"comm must be a communicator of mpi4py or petsc4py, not {comm!r}")
        self.cleanup = ExitStack()
        self.comm, self._alarm = comm.Dup(), comm.Dup()
        self.cleanup.callback(self.comm.Free)
        self.cleanup.callback(self._alarm.Free)
        self.rank, self.size = comm.rank, comm.size
        machine = self.comm.Split_type(self.mpi.COMM_TYPE_SHARED)
        self.neighbours = machine.size
        cores = _cores()
        users = Counter(core for theirs in machine.allgather(cores) for core in theirs)
        machine.Free()
        self.threads = max(int(sum(Fraction(1, users[core]) for core in cores)), 1)

    def gather(self, item: T) -> list[T]:
        mine = np.frombuffer(pickle.dumps(item, pickle.HIGHEST_PROTOCOL), np.uint8)
        sizes = np.empty(self.size, np.int64)
        self.comm.Allgather(np.array([len(mine)], np.int64), sizes)
        whole = np.empty(sizes.sum(), np.uint8)
        parts = np.split(whole, np.cumsum(sizes[:-1]))
        if len(whole) <= _LONGEST_MESSAGE:
            self.comm.Allgatherv(mine, [whole, sizes.tolist()])
        else:
            parts[self.rank][:] = mine
            for rank, part in enumerate(parts):
                for start in range(0, len(part), _LONGEST_MESSAGE):
                    self.comm.Bcast(part[start : start + _LONGEST_MESSAGE], rank)
        del mine
        return [pickle.loads(part.data) for part in parts]

    def exchange(self, items: list[T]) -> list[T]:
        return self.comm.alltoall(items)  # type: ignore[no-any-return]

    def on_first(self, act: Callable[[], object]) -> None:
        failure = None
        if self.rank == 0:
            try:
                act()
            except (TiltspecError, OSError) as error:
                failure = error
        if (shared := self.gather(failure)[0]) is not None:
            raise failure or shared

    def _reduce(self, value: float, operation: Any) -> float:
        buffer = np.array([value], dtype=np.float64)
        self.comm.Allreduce(self.mpi.IN_PLACE, buffer, operation)
        return float(buffer[0])

    def total(self, value: float) -> float:
        return self._reduce(value, self.mpi.SUM)

    def largest(self, value: float) -> float:
        return self._reduce(value, self.mpi.MAX)

    def agree_or_abort(self, error: BaseException) -> None:
        """Return if every rank has an error. Otherwise the others would wait for ever: end them."""
        everyone, deadline = self._alarm.Ibarrier(), time.monotonic() + PATIENCE
        while time.monotonic() < deadline:
            if everyone.Test():
                return
            time.sleep(_POLL)
        if isinstance(error, TiltspecError | OSError | MemoryError):
            message = f"{error}\n"
        else:
            message = "".join(traceback.format_exception(error))
        sys.stderr.write(f"tiltspec: error on rank {self.rank}: {message}")
        sys.stderr.flush()
        self.comm.Abort(2 if isinstance(error, InputError) else 1)


def _cores() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


@contextmanager
def together(comm: Any = None) -> Iterator[MpiTeam]:
    """A block that all ranks of `comm` leave in the same way, on threads that share the cores."""
    import numba

    team = MpiTeam(comm)
    with team.cleanup, memory.shared_by(team.neighbours):
        before = numba.get_num_threads()
        numba.set_num_threads(min(team.threads, before))
        team.cleanup.callback(numba.set_num_threads, before)
        try:
            yield team
        except BaseException as error:
            team.agree_or_abort(error)
            raise
        team.comm.Barrier()
