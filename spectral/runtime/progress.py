"""A progress bar on standard error that appears only when work turns out to be long."""

from __future__ import annotations

import sys
import threading
from typing import Self

from tqdm import tqdm

_DELAY = 1.0
"""Seconds before the bar appears, so that quick work shows none. It decides nothing else."""


class Progress:
    """Counts finished points, and shows what the current one is doing.

    With `show=None` the bar appears on a terminal and in a notebook, but not in a log file.
    Several threads may report to it. `status` may raise, which is how a sweep stops a thread.
    """

    def __init__(self, total: int = 0, show: bool | None = False) -> None:
        if show is None:
            show = sys.stderr.isatty() or "ipykernel" in sys.modules
        self._lock = threading.Lock()
        self._bar = (
            tqdm(total=total, unit="point", delay=_DELAY, leave=False, miniters=0, smoothing=0)
            if show
            else None
        )

    def status(self, text: str) -> None:
        if self._bar is not None:
            with self._lock:
                self._bar.set_postfix_str(text, refresh=False)
                self._bar.update(0)

    def advance(self, points: int = 1) -> None:
        if self._bar is not None:
            with self._lock:
                self._bar.update(points)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()
