"""Drawing a result."""

from __future__ import annotations

import os
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from spectral.arrays import Floats
from spectral.errors import InputError
from spectral.results.types import RateResult, Result, ScgfResult, SimulationResult
from tiltspec.report import headline

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_UNTRUSTED = "#D55E00"


def plot(result: Result, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """Draw a result on `ax`, or on new axes, and return them. Untrusted points are crosses."""
    if not isinstance(result, ScgfResult | RateResult | SimulationResult):
        raise InputError(f"plot takes a result of tiltspec, not {type(result).__name__}")
    ax = ax or _new_axes()
    if isinstance(result, ScgfResult):
        _curve(ax, result, result.lam, None, result.g, result.error, label)
        ax.set(xlabel="λ", ylabel="g(λ)" if result.time is None else "ln Ψ(λ, t) / t")
    elif isinstance(result, RateResult):
        _curve(ax, result, result.x, result.x_error, result.rate, result.error, label)
        ax.set_xlabel(f"x = {result.observable} / t", parse_math=False)
        ax.set_ylabel("I(x)")
    else:
        ax.hist(result.values, _bins(result.values), density=True, label=label)  # type: ignore[arg-type]
        ax.set_xlabel(result.observable, parse_math=False)
        ax.set_ylabel("probability density")
    if ax.get_legend_handles_labels()[1]:
        ax.legend()
    return ax


def plot_trajectory(
    result: ScgfResult, ax: Axes | None = None, *, point: int = 0, population: int = 0
) -> Axes:
    """Draw a typical trajectory at `result.lam[point]` in space and time. Full sites are dark."""
    if not isinstance(result, ScgfResult) or result.trajectories is None:
        raise InputError("the result has no trajectories; ask scgf for them with trajectories=True")
    times, sites = result.trajectories[point]
    ax = ax or _new_axes()
    # A snapshot stands for the time nearer to it than to any other.
    edges = np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]])
    columns = np.arange(sites.shape[2] + 1) - 0.5
    ax.pcolormesh(columns, edges, sites[population], cmap="Greys", vmin=0, vmax=1, rasterized=True)
    title = f"λ = {result.lam[point]:g}" + ("" if result.trusted[point] else ", untrusted")
    ax.set(xlabel="site", ylabel="time", title=title)
    return ax


def _new_axes() -> Axes:
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def _curve(
    ax: Axes,
    result: Result,
    x: Floats,
    x_error: Floats | None,
    y: Floats,
    y_error: Floats,
    label: str | None,
) -> None:
    order = np.argsort(x)
    good, bad = order[result.trusted[order]], order[~result.trusted[order]]
    # A line would run through the gaps that untrusted points leave.
    style = "o-" if result.seed is None and not len(bad) else "o"
    bars = None if x_error is None else x_error[good]
    ax.errorbar(x[good], y[good], y_error[good], bars, fmt=style, markersize=4, label=label)
    if len(bad):
        name = f"{label}, untrusted" if label else "untrusted"
        ax.plot(x[bad], y[bad], "x", color=_UNTRUSTED, label=name)


def _bins(values: Floats) -> Floats:
    """Bin edges. Whole-number counts get bins of whole width, or the bars would form a comb."""
    edges = np.histogram_bin_edges(values, "rice")
    if (values != values.round()).any():
        return edges
    width = max(round(edges[1] - edges[0]), 1)
    return np.arange(values.min() - 0.5, values.max() + width, width)


def check_target(path: Path) -> None:
    """Refuse a file that a figure could not be saved to, before the work that it shows."""
    from matplotlib.backend_bases import FigureCanvasBase

    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"cannot tell a picture format from {path.name!r}; use .png, .pdf or .svg")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: it is a folder, or permission is denied")


def _save(figure: Figure, result: Result, path: Path) -> None:
    title = "\n".join(textwrap.fill(line, 100) for line in headline(result).splitlines())
    figure.suptitle(title, fontsize="x-small", parse_math=False)
    figure.savefig(path, dpi=200)


def _figure(width: float, height: float) -> Figure:
    """A figure that needs no display."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def save_plot(result: Result, path: Path) -> None:
    figure = _figure(6, 4)
    plot(result, figure.subplots())
    _save(figure, result, path)


def save_spacetime(result: ScgfResult, path: Path) -> None:
    """One trajectory for each λ, side by side."""
    count = len(result.lam)
    columns = min(count, 4)
    rows = -(-count // columns)
    figure = _figure(max(3 * columns, 6), 4 * rows)
    for point in range(count):
        plot_trajectory(result, figure.add_subplot(rows, columns, point + 1), point=point)
    _save(figure, result, path)
