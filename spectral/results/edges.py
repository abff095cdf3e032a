"""Where g(λ) ends. Each edge with a finite slope starts a straight branch of the rate function."""

from __future__ import annotations

from typing import NamedTuple

from spectral.results.table import to_digits


class Edge(NamedTuple):
    """g is +∞ above `lam` if `side` is 1, and below it if `side` is −1. `error` is that of `lam`.

    From `x` outwards the rate function is a straight line with the slope `lam`. `x` is None unless
    a rate function has reached that branch.
    """

    side: int
    lam: float
    error: float
    x: float | None = None
    x_error: float | None = None


def remark(edge: Edge) -> str:
    """A line for the head of a table."""
    place = (
        f"{to_digits(edge.lam, edge.error)} ± {edge.error:.1e}" if edge.error else f"{edge.lam:g}"
    )
    text = f"edge: g is infinite for λ {'>' if edge.side > 0 else '<'} {place}"
    if edge.x is None:
        return text
    start = to_digits(edge.x, edge.x_error or 0.0)
    return (
        f"{text}, and the rate function is straight for x {'≥' if edge.side > 0 else '≤'} {start}"
    )
