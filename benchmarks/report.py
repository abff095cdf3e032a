"""A row in words as it ends, and the Markdown tables of a whole run."""

from __future__ import annotations

import math
import os
import platform
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib import metadata
from pathlib import Path

import numpy as np
import psutil

from benchmarks.harness import OURS, THREADS, Outcome, Side
from benchmarks.rows import Cost, Race

_PACKAGES = "numpy scipy numba quspin physics-tenpy mpi4py slepc4py"
_RACE = (
    *("Job", "Accuracy", "tiltspec, 1 thread", "tiltspec, 2 threads", "Peer"),
    *("Ratio, 1 thread", "Ratio, 2 threads", "Beside"),
    *("Off by: tiltspec, peer", "Reference", "Target"),
)
_COST = ("Job", "Threads", "Figures", "Accuracy", "Off by", "Reference", "Target")


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(": ")[1] for line in lines if line.startswith("model name")]
    versions = [
        f"{name} {found.version}"
        for name in _PACKAGES.split()
        if (found := next(iter(metadata.distributions(name=name)), None))
    ]
    return (
        f"{names[0] if names else platform.processor()}, {os.cpu_count()} cores, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB, {platform.system()}, "
        f"Python {platform.python_version()}, {', '.join(versions)}."
    )


def _digits(value: float, digits: int = 2) -> str:
    return "none" if math.isnan(value) else f"{float(f'{value:.{digits}g}'):g}"


def _time(side: Side) -> str:
    if math.isnan(seconds := side.seconds):
        return "**FAILED**" if side.failure else "none"
    return f"{_digits(seconds, 3)} s" if seconds >= 0.1 else f"{_digits(1e3 * seconds, 3)} ms"


def _count(threads: int, unit: str) -> str:
    return f"{threads} {unit}{'s' * (threads > 1)}"


def _side(side: Side, unit: str) -> str:
    setting = f" ({side.setting})" if side.setting else ""
    return f"{side.name}{setting}, {_count(side.threads, unit)}: {_time(side)}"


def _figures(outcome: Outcome) -> str:
    found = [f"{figure.name} {_digits(figure.value, 3)}" for figure in outcome.figures]
    return "; ".join(found) or "**FAILED**"


def verdicts(targets: Iterable[tuple[str, bool]]) -> str:
    return "; ".join(f"{words}: {'met' if met else '**missed**'}" for words, met in targets)


def _distance(sides: Iterable[Side | None]) -> str:
    distances = [side.distance for side in sides if side and side.times]
    return f"{max(distances):.0e}" if distances else "none"


def lines(outcome: Outcome, unit: str, targets: bool) -> str:
    """`unit` is "thread" or "rank"."""
    if isinstance(outcome.row, Cost):
        found = [f"{_figures(outcome)}; off by {_distance(outcome.sides)}"]
    else:
        found = [f"{_side(side, unit)}, off by {_distance([side])}" for side in outcome.sides]
        if outcome.row.peers:
            ratios = (f"{_digits(outcome.ratio(n))} on {_count(n, unit)}" for n in THREADS)
            found.append(f"ratio {', '.join(ratios)}")
    if targets and outcome.targets:
        found.append(f"target {verdicts(outcome.targets)}")
    found += [f"!!! FAILED: {failure}" for failure in outcome.failures]
    return "\n".join(f"  {line}".replace("**", "") for line in found)


def _origin(outcome: Outcome) -> str:
    return outcome.reference.origin if outcome.reference else "none"


def _race(outcome: Outcome, unit: str) -> list[str]:
    ours = [outcome.ours(threads) for threads in THREADS]
    others = [side for side in outcome.sides if side.name != OURS]
    return [
        outcome.row.title,
        f"{outcome.row.accuracy:g}",
        *(["**FAILED**"] * len(ours) if outcome.failure else map(_time, ours)),
        "; ".join(_side(side, unit) for side in others if not side.beside) or "none",
        *(_digits(outcome.ratio(threads)) for threads in THREADS),
        "; ".join(_side(side, unit) for side in others if side.beside),
        f"{_distance(ours)}, {_distance(map(outcome.rival, THREADS))}",
        _origin(outcome),
        verdicts(outcome.targets),
    ]


def _cost(outcome: Outcome, row: Cost) -> list[str]:
    checked = f"{row.accuracy:g}", _distance(outcome.sides), _origin(outcome)
    return [row.title, str(row.threads), _figures(outcome), *checked, verdicts(outcome.targets)]


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """A Markdown table, without the columns that are empty."""
    kept = [column for column in range(len(header)) if any(row[column] for row in rows)]
    whole = (header, ["---"] * len(header), *rows)
    return "\n".join(f"| {' | '.join(row[column] for column in kept)} |" for row in whole)


def tables(outcomes: Sequence[Outcome], unit: str) -> str:
    races = [_race(each, unit) for each in outcomes if isinstance(each.row, Race)]
    costs = [_cost(each, each.row) for each in outcomes if isinstance(each.row, Cost)]
    return "\n\n".join(
        table([h.replace("thread", unit).replace("Thread", unit.title()) for h in header], rows)
        for header, rows in ((_RACE, races), (_COST, costs))
        if rows
    )


def spread(outcomes: Sequence[Outcome], columns: Mapping[str, Callable[[Outcome], float]]) -> str:
    """The median, worst and best ratios. One failed row leaves none, or it would flatter them."""
    ratios = np.array([[ratio(each) for ratio in columns.values()] for each in outcomes])
    statistics = {"Median": np.median, "Worst": np.min, "Best": np.max}
    rows = [[name, *map(_digits, find(ratios, axis=0))] for name, find in statistics.items()]
    return table((f"Ratio over {len(outcomes)} rows", *columns), rows)
