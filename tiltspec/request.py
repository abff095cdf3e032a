"""Checking what a user asks for, before any work is done."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any

from spectral import checks
from spectral.errors import InputError
from spectral.models.chain import Chain
from spectral.models.initial import Initial, initial_for
from spectral.models.observable import observable_for
from spectral.operators.tilt import Tilt
from spectral.parallel.team import ALONE, Team, together


def _flag(name: str, value: object) -> bool:
    if value not in (True, False):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


_OPTION_CHECKS: dict[str, Callable[[str, object], object]] = {
    "tol": checks.positive,
    "derivative": _flag,
    "vectors": _flag,
    "max_products": partial(checks.whole, least=1),
    "profile": _flag,
    "max_bond": partial(checks.whole, least=2),
    "max_work": checks.positive,
    "populations": partial(checks.whole, least=4),
    "horizon": checks.positive,
    "trajectories": _flag,
    "samples": partial(checks.whole, least=2),
    "seed": partial(checks.whole, least=0),
    "tau": checks.positive,
    "integrate": _flag,
    "max_jumps": partial(checks.whole, least=1),
}


def team_for(comm: object, method: object = None) -> AbstractContextManager[Team]:
    """Only SLEPc assumes all ranks. Other calls may differ from rank to rank in a user's script."""
    return nullcontext(ALONE) if comm is None and method != "slepc" else together(comm)


def tilt_for(model: object, observable: object) -> Tilt:
    if not isinstance(model, Chain):
        raise InputError(f"the model must be a Chain, such as tiltspec.asep(8), not {model!r}")
    return Tilt(model, observable_for(model, observable))


@dataclass(frozen=True, eq=False)
class Request:
    """A checked question. `time` is None in the long-time limit. `options` has only those given."""

    tilt: Tilt
    time: float | None
    initial: Initial
    options: dict[str, Any]
    team: Team

    @classmethod
    def of(
        cls,
        team: Team,
        model: object,
        observable: object,
        time: object,
        periods: object,
        initial: object,
        **options: object,
    ) -> Request:
        tilt = tilt_for(model, observable)
        end = tilt.schedule.final_time(time, periods)
        if end is None and initial is not None:
            raise InputError("an initial state only matters at a finite time; give time or periods")
        given = {
            name: _OPTION_CHECKS[name](name, value)
            for name, value in options.items()
            if value is not None and value is not False
        }
        if end is not None and given.get("vectors"):
            raise InputError("eigenvectors belong to the long-time limit; leave the time out")
        return cls(tilt, end, initial_for(tilt.chain.length, initial), given, team)

    def origin(self, method: str, settings: dict[str, Any]) -> dict[str, Any]:
        """The fields of a result that say what was asked, and how it was answered."""
        settings = dict(settings)
        if self.time is not None:
            settings["initial"] = self.initial.label
        return {
            "model": self.tilt.chain.name,
            "parameters": self.tilt.chain.parameters,
            "observable": self.tilt.observable.name,
            "time": self.time,
            "method": method,
            "seed": settings.pop("seed", None),
            "settings": settings,
        }
