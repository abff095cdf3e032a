"""Which kind of state a model's evolution takes, how one starts, and what a step costs."""

from __future__ import annotations

from enum import Enum
from typing import Any

import numpy as np
from scipy.special import xlogy

from spectral.core.arrays import Floats
from spectral.core.errors import TooLargeError
from spectral.models.initial import Initial
from spectral.operators.sites.line import LocalTilt
from spectral.solvers.tensor.state import State, bond_dimensions
from spectral.solvers.tensor.windows import Windowed

_IMPURITY = 1e-3
"""Each site of a start is this far from certain, so that the start is orthogonal to no phase."""
_MOST_PATTERNS = 256
"""A gate is a dense matrix over the patterns of its sites, and beyond this is too slow to make."""
_OVERHEAD, _CUBE = 2, 750
"""A step on a bond of dimension χ has the cost `_OVERHEAD` + χ³ / `_CUBE`: a fixed part for each
gate, and that of its matrix products."""
_WINDOW_OVERHEAD, _WINDOW_CUBE, _WINDOW_GATE = 15, 2000, 6000
"""The same for a window with S patterns of d levels, whose split takes S·d·χ³ and its gate S²χ²."""


class Start(Enum):
    """Product states. The flat one is last: it tends to a mix of the others.

    With fixed numbers, the particles are packed at the near end of the line or at the far one.
    """

    FULL, EMPTY, FLAT = range(3)


class Space:
    """The states that it makes are a `State` for a plain chain, and otherwise `Windowed`."""

    def __init__(self, tilt: LocalTilt) -> None:
        self._tilt, self.line, self.plain = tilt, tilt.short_line, tilt.spans_states
        if not self.plain and self.line.length < 2:
            raise TooLargeError("this matrix-product state needs two sites or more")
        if (patterns := self.line.levels**self.line.reach) > _MOST_PATTERNS:
            raise TooLargeError(
                f"a term spans {self.line.reach} sites of the line, with {patterns} patterns, and "
                f"an evolution takes at most {_MOST_PATTERNS}; use fewer levels or shorter rules"
            )

    def _product(self, amplitudes: Floats, bond: int) -> Any:
        if self.plain:
            return State.product(*amplitudes.T, bond)  # type: ignore[call-arg]
        return Windowed.product(self.line, amplitudes, bond)

    def flat(self, bond: int) -> Any:
        """All entries 1: the left vector that sums over final configurations."""
        return self._product(np.ones((self.line.length, self.line.levels)), bond)

    def start(self, start: Start, bond: int) -> Any:
        line, full = self.line, start is Start.FULL
        if start is Start.FLAT:
            return self._product(np.full((line.length, line.levels), 1 / line.levels), bond)
        sites = np.full(line.length, full * (line.levels - 1))
        if line.charges.particles is not None:
            sites = line.charges.packed(line.length)[:: 1 if full else -1]
        certain = sites[:, None] == np.arange(line.levels)
        return self._product(np.where(certain, 1 - _IMPURITY, _IMPURITY), bond)

    def distribution(self, initial: Initial, bond: int) -> Any:
        if self.plain:
            return State.distribution(initial, self.line.length, bond)
        if initial.shares is None:
            assert initial.probabilities is not None
            return Windowed.of_vector(self.line, self._tilt.whole(initial.probabilities), bond)
        shares = initial.shares[self.line.order]
        state = self._product(shares, bond)
        state.log_norm -= self.line.charges.log_weights(xlogy(1, shares))[0, -2]
        return state

    def cost(self, bond: int) -> float:
        """Of one step along the whole line."""
        line, widths = self.line, bond_dimensions(max(self.line.bits, 2), bond)[1:-1]
        if self.plain:
            return float((_OVERHEAD + widths**3 / _CUBE).sum())
        patterns, widths = line.levels**line.reach, widths.astype(float)
        products = (
            patterns * line.levels * widths**3 / _WINDOW_CUBE
            + (patterns * widths) ** 2 / _WINDOW_GATE
        )
        return line.length * (_WINDOW_OVERHEAD + float(products.mean()))
