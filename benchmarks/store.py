"""References that take too long to compute in every run. They are kept in references.json."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.rows import Reference

PATH = Path(__file__).with_name("references.json")


def _read() -> dict[str, Any]:
    return json.loads(PATH.read_text("utf-8"))


def copied(key: str) -> Reference:
    """A value from a program outside this project. Its `source` in the file says which."""
    entry = _read()["copied"][key]
    return Reference(entry["value"], entry["error"], entry["origin"])


@dataclass(frozen=True)
class Stored:
    """The reference under `key`, which names the job and its size. If none is, it is computed."""

    key: str
    compute: Callable[[], Reference]

    def __call__(self) -> Reference:
        entry = _read()["computed"].get(self.key)
        return Reference(**entry) if entry else self.compute()


def renew(references: Iterable[Callable[[], Reference]]) -> None:
    """Compute those that are stored, and write each as it ends."""
    for stored in references:
        if isinstance(stored, Stored):
            found, whole = stored.compute(), _read()
            entry = {"value": np.asarray(found.value).tolist(), "error": float(found.error)}
            whole["computed"][stored.key] = entry | {"origin": found.origin}
            PATH.write_text(json.dumps(whole, indent=1, ensure_ascii=False) + "\n", "utf-8")
            print(f"{stored.key}: {entry}", flush=True)
