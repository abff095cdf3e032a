"""A result as a table for a person, or as JSON for a program."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from spectral.kinds.registry import kind_of
from spectral.results.base import Result, columns_of, preamble
from spectral.results.table import as_text, cells, grid, to_digits
from spectral.results.types import DoobResult, JointResult, RateResult, ScgfResult

JSON_FORMAT = 1
"""The version of what --json prints, which is part of the public interface."""
_EDGES_SHOWN = 200
"""A few screens of a Doob process. --out has all of it."""


def table(result: Result) -> str:
    """Every row, and below them whatever else the result has that fits a table."""
    text = as_text(preamble(result), columns_of(result), None)
    if isinstance(result, ScgfResult) and result.profile is not None:
        text += f"\n\n# densities\n{_profiles(result)}"
    if isinstance(result, ScgfResult) and result.correlations is not None:
        text += f"\n\n# correlations\n{_correlations(result)}"
    if isinstance(result, DoobResult) and (edges := _edges(result)):
        text += f"\n\n# transitions\n{grid(*cells(edges, _EDGES_SHOWN))}"
    return text


def _edges(result: DoobResult) -> Any:
    return result.process and kind_of(result.process).edge_list()


def _profiles(result: Any) -> str:
    sites = {"site": np.arange(result.profile.shape[1])}
    return _by_tilt(sites, result.lam, result.profile, result.profile_error)


def _correlations(result: Any) -> str:
    i, j = np.triu_indices(result.correlations.shape[1])
    pairs = result.correlations[:, i, j], result.correlations_error[:, i, j]
    return _by_tilt({"i": i, "j": j}, result.lam, *pairs)


def _by_tilt(places: Mapping[str, Any], lams: Any, values: Any, errors: Any) -> str:
    """A row for each place, with a value and its error for each λ."""
    header = [*places, *(name for lam in lams for name in (f"lam={lam:g}", "error"))]
    rows = [
        [
            *(str(column[row]) for column in places.values()),
            *(cell for v, e in zip(*pair, strict=True) for cell in (to_digits(v, e), f"{e:.1e}")),
        ]
        for row, pair in enumerate(zip(values.T, errors.T, strict=True))
    ]
    return grid(header, rows)


def to_json(content: Result | Mapping[str, Any], **more: Any) -> str:
    """One strict JSON object. A result's fields keep their names, and absent ones are left out."""
    if isinstance(content, Result):
        values = {field.name: getattr(content, field.name) for field in fields(content)}
        del values["definition"]
        if isinstance(content, RateResult):
            values["straight"] = content.straight
        if isinstance(content, ScgfResult | JointResult) and content.g is not None:
            # Strict JSON has only null for a number that is not finite.
            infinite = np.isposinf(content.g)
            values["infinite"] = infinite if infinite.any() or values.get("edges") else None
        if isinstance(content, DoobResult):
            values["process"] = {name: column for name, column, _ in _edges(content) or ()} or None
        content = {k: v for k, v in values.items() if v is not None or k in ("time", "seed")}
    return json.dumps(_plain({"format": JSON_FORMAT, **content, **more}), allow_nan=False)


def _plain(value: Any) -> Any:
    if hasattr(value, "_asdict"):
        return _plain(value._asdict())
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if isinstance(value, str | int | float | None) else repr(value)
