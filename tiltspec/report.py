"""A result as a table for a person, or as JSON for a program."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from spectral.results.point import Trajectories
from spectral.results.types import RateResult, Result, ScgfResult, SimulationResult

JSON_FORMAT = 1


def headline(result: Result) -> str:
    """What was asked and how it was answered, in two lines."""
    values = (
        f"{name}={value:g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in result.parameters.items()
    )
    when = "long-time limit" if result.time is None else f"t = {result.time:.8g}"
    how = [result.observable, when, f"method {result.method}"]
    if result.seed is not None:
        times = f"{result.settings['populations']} × " if "populations" in result.settings else ""
        how += [f"{times}{result.settings['samples']} samples", f"seed {result.seed}"]
    return f"{' '.join([result.model, *values])}\n{', '.join(how)}"


def to_digits(value: float, error: float) -> str:
    """`value` down to the second digit of its error, and no further.

    >>> to_digits(-27.67412, 0.027), to_digits(1234.5, 300.0), to_digits(-3e-17, 2e-15)
    ('-27.674', '1234', '0.0000000000000000')
    """
    if error == 0:
        return f"{value:.15g}"
    decimals = max(1 - math.floor(math.log10(error)), 0)
    if decimals > 16 or abs(value) >= 1e12:
        digits = math.floor(math.log10(max(abs(value), error))) + 1 - math.floor(math.log10(error))
        return f"{value:.{min(digits, 16)}e}"
    return f"{round(value, decimals) + 0.0:.{decimals}f}"


def grid(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Right-aligned columns under a header."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in (header, *rows))


def table(result: Result) -> str:
    measured: list[tuple[str, Any, Any]]
    columns: list[tuple[str, list[str]]] = []
    if isinstance(result, ScgfResult):
        measured = [
            ("g", result.g, result.error),
            ("log_psi", result.log_psi, result.log_psi_error),
            ("slope", result.slope, result.slope_error),
        ]
    elif isinstance(result, RateResult):
        measured = [("x", result.x, result.x_error), ("rate", result.rate, result.error)]
    else:
        assert isinstance(result, SimulationResult)
        measured = [("mean", [result.mean], [result.error])]
    if isinstance(result, ScgfResult | RateResult):
        columns.append(("lam", [f"{lam:.10g}" for lam in result.lam]))
    for name, values, errors in measured:
        if values is not None:
            columns.append((name, list(map(to_digits, values, errors))))
            columns.append(("error", [f"{error:.1e}" for error in errors]))
    if all("effective_size" in point for point in result.diagnostics):
        columns.append(("eff_size", [f"{p['effective_size']:.0f}" for p in result.diagnostics]))
    columns.append(("trusted", ["yes" if trusted else "NO" for trusted in result.trusted]))
    header, cells = zip(*columns, strict=True)
    title = "\n".join(f"# {line}" for line in headline(result).splitlines())
    text = f"{title}\n{grid(header, list(zip(*cells, strict=True)))}"
    if isinstance(result, ScgfResult) and result.profile is not None:
        text += f"\n\n# densities\n{_profiles(result)}"
    return text


def _profiles(result: Any) -> str:
    header = ["site", *(name for lam in result.lam for name in (f"lam={lam:g}", "error"))]
    rows = [
        [
            str(site),
            *(cell for v, e in zip(*pair, strict=True) for cell in (to_digits(v, e), f"{e:.1e}")),
        ]
        for site, pair in enumerate(zip(result.profile.T, result.profile_error.T, strict=True))
    ]
    return grid(header, rows)


def to_json(content: Result | Mapping[str, Any], **more: Any) -> str:
    """One strict JSON object. A result's fields keep their names, and absent ones are left out."""
    if isinstance(content, Result):
        values = {field.name: getattr(content, field.name) for field in fields(content)}
        content = {k: v for k, v in values.items() if v is not None or k in ("time", "seed")}
    return json.dumps(_plain({"format": JSON_FORMAT, **content, **more}), allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, Trajectories):
        return _plain(value._asdict())
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
