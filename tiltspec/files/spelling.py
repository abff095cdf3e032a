"""Catching a state whose name was typed in two ways."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

_STUCK = re.compile(r"\s*(?:#|%|//)")
"""A comment may have stuck to a label."""


def misspelled(labels: Sequence[str], source: Any, target: Any) -> tuple[str, str] | None:
    """A state that is never entered or never left, and is spelled almost as another is.

    Returns its label and the complaint. Two such states that both take part are taken as meant.
    """
    jumps = (np.bincount(ends, minlength=len(labels)) for ends in (source, target))
    stranded = np.flatnonzero(np.minimum(*jumps) == 0)
    if not len(stranded):
        return None
    # Most labels are their own folded form, and need no list of the spellings that share it.
    known, alike = set(labels), defaultdict(list)
    for label in labels:
        if _folded(label) != label:
            alike[_folded(label)].append(label)
    for label in (labels[state] for state in map(int, stranded)):
        bare = _STUCK.split(label)[0]
        forms = (_folded(label), _folded(bare))
        for twin in (t for form in forms for t in [form] * (form in known) + alike.get(form, [])):
            if twin != label:
                return (
                    label,
                    f"are {label!r} and {twin!r} one state? Spell them alike, or further apart",
                )
    return None


def _folded(label: str) -> str:
    return label.casefold().strip().removesuffix(".0").rstrip(".,;").lstrip("0")
