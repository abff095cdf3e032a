"""The kinds of model. This is the only place that asks which kind a model has."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from spectral.core.errors import InputError
from spectral.core.offers import Offer
from spectral.kinds.base import Kind, Task
from spectral.kinds.diffusion.kind import DiffusionKind
from spectral.kinds.lattice.kind import ChainKind, LatticeKind
from spectral.kinds.network.kind import NetworkKind
from spectral.models.makers import by_name
from spectral.models.model import Model
from spectral.operators.tilt import Tilt

KINDS: list[type[Kind[Any]]] = [ChainKind, LatticeKind, NetworkKind, DiffusionKind]


def kind_of(model: object) -> Kind[Any]:
    """The view of `model` that the rest of the library works with."""
    for kind in KINDS:
        if isinstance(model, kind.model_type):
            return kind(model)
    *others, last = (f"a {kind.model_type.__name__}" for kind in KINDS)
    raise InputError(
        f"the model must be {', '.join(others)} or {last}, such as tiltspec.asep(8) or "
        f"tiltspec.read_model('rates.csv'), not {type(model).__name__} {str(model)[:40]!r}"
    )


def builtin_models() -> dict[str, Callable[..., Model]]:
    """The functions that make the built-in models, by the names that the command knows."""
    return by_name(make for kind in KINDS for make in kind.builtins)


def tilt_for(model: object, observable: object) -> Tilt[Any]:
    """The tilt whose structure is the model's matrix H."""
    kind = kind_of(model)
    kind.require(Offer.MATRIX, "a tilted matrix")
    return Task(kind, kind.observable(observable)).solvable.tilt  # type: ignore[no-any-return]
