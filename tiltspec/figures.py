"""Drawing a result."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING
from weakref import WeakSet

import numpy as np

from spectral.core.arrays import Floats
from spectral.core.errors import InputError
from spectral.results import types
from spectral.results.base import Result, columns_of, headline
from spectral.results.types import ScgfResult
from tiltspec.storage.atomic import check_target, replacing

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_UNTRUSTED = "#D55E00"
_MOST_MARKERS = 60
_INFINITE_BANDS: WeakSet[Artist] = WeakSet()
"""The bands drawn where g is infinite. Only the first on any axes enters the legend."""


def plot(result: Result, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """Draw a result, with its error bars. Untrusted points are crosses.

    Grey bands mark the straight parts of a rate function, and the λ at which g is infinite.

    Args:
        result: The result of any question but `doob`.
        ax: The Matplotlib axes to draw on. By default, those of a new figure.
        label: The result's name in the legend.

    Returns:
        The axes.

    Raises:
        InputError: `result` is not a result, or has no numbers to draw.
    """
    if not isinstance(result, Result) or isinstance(result, types.DoobResult):
        raise InputError(
            f"plot takes a result of tiltspec that has numbers to draw, not {type(result).__name__}"
        )
    ax = ax or _new_axes()
    across, up = _draw(result, ax, label)
    ax.set_xlabel(across, parse_math=False)
    ax.set_ylabel(up, parse_math=False)
    if ax.get_legend_handles_labels()[1]:
        ax.legend()
    return ax


def _draw(result: Result, ax: Axes, label: str | None) -> tuple[str, str]:
    """Returns the labels of the axes."""
    curve, per = partial(_curve, ax, result, label), "t" if result.size is None else "N"
    amount = result.observable + " / N" * (result.size is not None)
    band = partial(ax.axvspan, color="0.9", zorder=0)
    match result:
        case ScgfResult():
            curve(result.lam, result.g, result.error)
            for kink in result.kinks or ():
                ax.axvline(kink.lam, color="0.6", linestyle=":")
            for edge in result.edges or ():
                last = _outermost(result.lam, edge.side)
                if edge.side * (last - edge.lam) >= 0:
                    ax.axvline(edge.lam, color="0.6", linestyle="--")
                    name = "g = ∞" if _INFINITE_BANDS.isdisjoint(ax.patches) else None
                    _INFINITE_BANDS.add(band(edge.lam, last, label=name))
            return "λ", "g(λ)" if result.log_psi is None else f"ln Ψ(λ, t) / {per}"
        case types.RateResult():
            curve(result.x, result.rate, result.error, result.x_error)
            for kink in result.kinks:
                band(kink.below, kink.above)
            for edge in result.edges:
                if edge.x is not None:
                    band(edge.x, _outermost(result.x, edge.side))
            return f"x = {result.observable} / {per}", "I(x)"
        case types.SimulationResult():
            ax.hist(result.values, bins(result.values), density=True, label=label)  # type: ignore[arg-type]
            return amount, "probability density"
        case types.DistributionResult():
            curve(result.x, result.log_probability / np.log(10), result.log_error / np.log(10))
            return amount, "log₁₀ probability" + " density" * (result.unit is None)
        case types.CumulantResult():
            curve(orders := np.arange(1.0, len(result.error) + 1), result.cumulants, result.error)
            ax.set_xticks(orders[:: len(orders) // 12 + 1])
            return "order", f"cumulant of {result.observable} / {per}"
        case types.GapResult():
            curve(result.lam, result.gap, result.error)
            return "λ", "spectral gap"
        case types.PhaseLineResult():
            curve(result.r, result.J, result.error)
            ax.set_xscale("log")
            return "r", "J*"
        case types.StationaryResult() if result.x is not None:
            curve(result.x, result.probability, result.error)
            return "x", "probability density"
        case types.StationaryResult():
            curve(places := np.arange(0.0, len(result.error)), result.probability, result.error)
            if result.labels and len(places) <= 32:
                ax.set_xticks(
                    places, result.labels, rotation=90 * (len(places) > 6), parse_math=False
                )
            return "state", "probability"
    assert isinstance(result, types.JointResult)
    reach = np.abs(result.covariance).max() or 1.0
    image = ax.imshow(result.covariance, cmap="RdBu_r", vmin=-reach, vmax=reach)
    ax.figure.colorbar(image, ax=ax, label=f"covariance / {per}")
    for ticks in (ax.set_xticks, ax.set_yticks):
        ticks(range(len(result.mean)), result.observables, parse_math=False)
    return "" if result.trusted.all() else "untrusted", ""


def _outermost(values: Floats, side: int) -> float:
    return float(side * (side * values[np.isfinite(values)]).max())


def plot_trajectory(
    result: ScgfResult, ax: Axes | None = None, *, point: int = 0, population: int = 0
) -> Axes:
    """Draw a typical trajectory at `result.lam[point]`, or the classical path there.

    A lattice model is drawn in space and time, with a colour for each level and empty sites white.
    The rows of a plane lie side by side. A network is drawn as its state in time.

    Args:
        result: From `scgf` with `trajectories=True`, or of a diffusion at N = ∞.
        ax: The Matplotlib axes to draw on. By default, those of a new figure.
        point: The index of the tilt in `result.lam`.
        population: The index of the population whose trajectory is drawn. A path has none.

    Returns:
        The axes.

    Raises:
        InputError: The result has neither trajectories nor paths.
        IndexError: There is no such point or population.
    """
    if not isinstance(result, ScgfResult) or not (result.trajectories or result.paths):
        raise InputError("the result has no trajectories; ask scgf for them with trajectories=True")
    ax = ax or _new_axes()
    ax.set_title(f"λ = {result.lam[point]:g}" + ("" if result.trusted[point] else ", untrusted"))
    if result.paths:
        ax.plot(result.paths[point].times, result.paths[point].x)
        ax.set(xlabel="time", ylabel="x")
        return ax
    from matplotlib import colormaps

    assert result.trajectories
    times, sites = result.trajectories[point]
    if sites.dtype != np.uint8:
        ax.step(times, sites[population, :, 0], where="mid")
        ax.set(xlabel="time", ylabel="state")
        return ax
    # A snapshot stands for the time nearer to it than to any other.
    edges = np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]])
    columns = np.arange(sites.shape[2] + 1) - 0.5
    levels = int(result.definition.get("model", {}).get("levels", 2))
    colours = colormaps["Greys" if levels == 2 else "cubehelix_r"].resampled(levels + (levels > 2))
    shades = {"cmap": colours, "vmin": -0.5, "vmax": colours.N - 0.5}
    mesh = ax.pcolormesh(columns, edges, sites[population], rasterized=True, **shades)  # type: ignore[arg-type]
    if levels > 2:
        steps = np.arange(levels + 1) - 0.5
        ax.figure.colorbar(mesh, ax=ax, ticks=range(levels), boundaries=steps, label="level")
    ax.set(xlabel="site", ylabel="time")
    return ax


def _new_axes() -> Axes:
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def _curve(
    ax: Axes,
    result: Result,
    label: str | None,
    x: Floats,
    y: Floats,
    y_error: Floats,
    x_error: Floats | None = None,
) -> None:
    order = np.argsort(x)
    order = order[np.isfinite(x + y)[order]]
    trusted = columns_of(result)[-1].values[order]
    good, bad = order[trusted], order[~trusted]
    # A line would run through the gaps that untrusted points leave.
    style = "." if len(x) > _MOST_MARKERS else "o"
    style += "-" * (result.seed is None and not len(bad))
    bars = None if x_error is None else x_error[good]
    ax.errorbar(x[good], y[good], y_error[good], bars, fmt=style, markersize=4, label=label)
    if len(bad):
        name = f"{label}, untrusted" if label else "untrusted"
        ax.plot(x[bad], y[bad], "x", color=_UNTRUSTED, label=name)


def bins(values: Floats) -> Floats:
    """Bin edges. Whole-number counts get bins of whole width, or the bars would form a comb."""
    edges = np.histogram_bin_edges(values, "rice")
    if (values != values.round()).any():
        return edges
    width = max(round(edges[1] - edges[0]), 1)
    return np.arange(values.min() - 0.5, values.max() + width, width)


def check_picture(path: Path) -> None:
    """Refuse a file that a figure could not be saved to, before the work that it shows."""
    from matplotlib.backend_bases import FigureCanvasBase

    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"cannot tell a picture format from {path.name!r}; use .png, .pdf or .svg")
    check_target(path, overwrite=True)


@contextmanager
def _page(result: Result, path: Path, width: float, height: float) -> Iterator[Figure]:
    """A figure that needs no display, and is then saved under the result's headline."""
    from matplotlib.figure import Figure

    yield (figure := Figure(figsize=(width, height), layout="constrained"))
    title = "\n".join(textwrap.fill(line, 100) for line in headline(result))
    figure.suptitle(title, fontsize="x-small", parse_math=False)
    with replacing(path, overwrite=True) as draft:
        figure.savefig(draft, dpi=200)


def save_plot(result: Result, path: Path) -> None:
    with _page(result, path, 6, 4) as figure:
        plot(result, figure.subplots())


def save_spacetime(result: ScgfResult, path: Path) -> None:
    """One trajectory for each λ, side by side."""
    count = len(result.lam)
    columns, rows = min(count, 4), -(-count // 4)
    with _page(result, path, max(3 * columns, 6), 4 * rows) as figure:
        for point in range(count):
            plot_trajectory(result, figure.add_subplot(rows, columns, point + 1), point=point)
