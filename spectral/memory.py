"""Refusing a job that would not fit in memory, before anything is allocated."""

from __future__ import annotations

import math
from pathlib import Path

import psutil

from spectral.errors import TooLargeError

_UNITS = ("bytes", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB")


def available() -> int:
    """Bytes that can still be allocated, within the limits of a container or batch job."""
    free = int(psutil.virtual_memory().available)
    limits = _cgroup_limits()
    if limits:
        free = min(free, min(limits) - psutil.Process().memory_info().rss)
    return max(free, 0)


def _cgroup_limits(
    membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")
) -> list[int]:
    """The memory limits of this process's control group and of those above it (v1 and v2)."""
    limits = []
    for line in _read(membership).splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers not in ("", "memory"):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            text = _read(root / controllers / folder / name).strip()
            if text.isdigit():
                limits.append(int(text))
    return limits


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def readable(size: int) -> str:
    """A byte count for a person. Counts like 2**1000 do not fit a float, hence the logarithm.

    >>> readable(3 << 29), readable(1 << 2000)
    ('1.5 GiB', '10^602 bytes')
    """
    power = max(size.bit_length() - 1, 0) // 10
    if power >= len(_UNITS):
        return f"10^{math.log10(size):.0f} bytes"
    return f"{size / 1024**power:.4g} {_UNITS[power]}"


def require(size: int, job: str, remedy: str) -> None:
    """Raise `TooLargeError` unless `size` bytes are free."""
    free = available()
    if size > free:
        raise TooLargeError(
            f"{job} needs {readable(size)} of memory and {readable(free)} is free; {remedy}"
        )
