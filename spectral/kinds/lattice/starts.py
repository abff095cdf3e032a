"""Where a lattice model can start."""

from __future__ import annotations

import numpy as np

from spectral.core import checks
from spectral.core.errors import InputError
from spectral.kinds.lattice.model import Sites, charges_of
from spectral.kinds.lattice.rules import DIGITS
from spectral.models.initial import Initial, vector_start

_NAMED = ("uniform", "empty", "full")


def initial_for(length: int, initial: object, levels: int = 2) -> Initial:
    """Read a name, a configuration like "0110", L densities, or a probability for each state."""
    if isinstance(initial, str | None):
        return _named("uniform" if initial is None else initial, length, levels)
    if levels > 2:
        return vector_start(initial, levels**length)
    values = checks.finite_list("the initial distribution", initial)
    if len(values) not in (length, 1 << length):
        raise InputError(
            f"the initial distribution has {len(values)} entries; give {length} densities or "
            f"2^{length} probabilities"
        )
    if values.min() < 0 or values.max() > 1:
        raise InputError("the entries of the initial distribution must lie between 0 and 1")
    if len(values) == length:
        return Initial(tuple(values.tolist()), np.column_stack([1 - values, values]))
    return vector_start(values, 1 << length)


def _named(name: str, length: int, levels: int) -> Initial:
    if name == "uniform":
        return Initial(name, np.full((length, levels), 1 / levels))
    digits = {"empty": "0" * length, "full": str(levels - 1) * length}.get(name, name)
    if set(digits) - set(DIGITS[:levels]):
        string = "0s and 1s" if levels == 2 else f"digits from 0 to {levels - 1}"
        raise checks.unknown("initial state", name, [*_NAMED, f"a string of {string}"])
    if len(digits) != length:
        raise InputError(f"the initial configuration has {len(digits)} sites, not {length}")
    return Initial(name, np.eye(levels)[list(map(int, digits))])


def chain_start(model: Sites, initial: object) -> Initial:
    """`initial_for`, within the model's fixed numbers of particles if it has any."""
    if model.particles is None:
        return initial_for(model.length, initial, model.levels)
    if not isinstance(initial, str | None):
        return vector_start(initial, model.states)
    start, charges = initial_for(model.length, initial, model.levels), charges_of(model)
    assert start.shares is not None
    if start.label != "uniform" and (start.shares.sum(0) @ charges.carried != charges.totals).any():
        wanted = " and ".join(map(str, charges.totals))
        raise InputError(f"the initial state {initial} does not have {wanted} particles")
    return start
