"""Timing and reporting shared by the benchmarks."""

from __future__ import annotations

import os
import platform
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any


def best_of(repeats: int, **contenders: Callable[[], Any]) -> dict[str, tuple[float, Any]]:
    """The shortest time and the answer of each. They take turns, so noise hits them alike."""
    found: dict[str, tuple[float, Any]] = {}
    for _ in range(repeats):
        for name, function in contenders.items():
            began = time.perf_counter()
            answer = function()
            seconds = time.perf_counter() - began
            if name not in found or seconds < found[name][0]:
                found[name] = (seconds, answer)
    return found


def verdict(what: str, figure: float, target: float, *, at_most: bool = False) -> bool:
    met = figure <= target if at_most else figure >= target
    bound = "at most" if at_most else "at least"
    print(f"  => {what}: {figure:.3g} (target {bound} {target:g}) {'met' if met else 'MISSED'}")
    return met


def machine() -> str:
    import numba
    import numpy
    import scipy

    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(": ")[1] for line in lines if line.startswith("model name")]
    return (
        f"{names[0] if names else platform.processor()}, {os.cpu_count()} cores, "
        f"NumPy {numpy.__version__}, SciPy {scipy.__version__}, Numba {numba.__version__}"
    )


def run(benchmarks: dict[str, Callable[[], bool]], names: list[str]) -> int:
    """Run the named benchmarks, or all. The exit status is 1 if a target was missed."""
    if unknown := set(names) - set(benchmarks):
        raise SystemExit(f"unknown benchmark {unknown.pop()}; choose from {', '.join(benchmarks)}")
    print(machine())
    missed = 0
    for name in names or benchmarks:
        print(f"\n{name}: {benchmarks[name].__doc__}", flush=True)
        missed += not benchmarks[name]()
    return int(missed > 0)
