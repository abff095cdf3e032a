"""The built-in models, written with the means that any user has."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from spectral import checks
from spectral.errors import InputError
from spectral.models.chain import Chain, Jump
from spectral.models.diffusion import Diffusion
from spectral.models.model import Model
from spectral.models.network import Network, Transition
from spectral.models.protocol import Protocol, Rate

P = ParamSpec("P")
M = TypeVar("M", bound=Model)


def _widening(make: Callable[P, M]) -> Callable[P, M]:
    """Turn NumPy's numbers into Python's. In NumPy 2, sums with a float32 keep only its digits."""

    def plain(value: Any) -> Any:
        return value.item() if isinstance(value, np.generic) else value

    @wraps(make)
    def widened(*positional: P.args, **named: P.kwargs) -> M:
        return make(*map(plain, positional), **{key: plain(v) for key, v in named.items()})

    return widened


def _numbers(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters that were not left out, once each is known to be a number or a flag."""
    for name, value in parameters.items():
        if value is not None and name != "N":
            (checks.flag if name == "ring" else checks.finite)(name, value)
    return {name: value for name, value in parameters.items() if value is not None}


def _wave(mean: float, amplitude: float, period: float, phase: float = 0.0) -> Rate:
    checks.positive("period", period)
    return Protocol.sine(mean, amplitude, period=period, phase=phase) if amplitude else mean


def _reservoirs(alpha: float, gamma: float, beta: float, delta: float) -> list[Jump]:
    return [
        Jump("0", "1", alpha, at="left", name="alpha"),
        Jump("1", "0", gamma, at="left", name="gamma"),
        Jump("1", "0", beta, at="right", name="beta"),
        Jump("0", "1", delta, at="right", name="delta"),
    ]


@_widening
def asep(
    L: int = 100,
    *,
    p: float = 1.0,
    q0: float = 0.75,
    depth: float = 1.0,
    eps: float = 1e-3,
    period: float = 2 * math.pi,
    alpha: float = 1.0,
    gamma: float = 0.27,
    beta: float = 1.0,
    delta: float = 0.27,
) -> Chain:
    """The open asymmetric exclusion process, with the values of Imparato and Peliti as defaults.

    Particles hop right at rate p, and left at rate q = q0 · (1 + depth · sin(2πt / period)) + eps.
    At the left end they enter at rate alpha and leave at rate gamma. At the right end they leave at
    rate beta and enter at rate delta. `depth=0` gives constant rates.

    >>> asep(8).period == 2 * math.pi, asep(8, depth=0).period
    (True, None)
    """
    parameters = _numbers(locals())
    hops = [
        Jump("10", "01", p, name="p"),
        Jump("01", "10", _wave(q0 + eps, q0 * depth, period), name="q"),
    ]
    return Chain(
        L, hops + _reservoirs(alpha, gamma, beta, delta), name="asep", parameters=parameters
    )


def _exclusion(name: str, parameters: dict[str, Any], hops: list[Jump], ends: list[Jump]) -> Chain:
    ring, particles = bool(parameters["ring"]), parameters.get("particles")
    if ring and particles is None:
        particles = parameters["particles"] = checks.whole("the length L", parameters["L"], 1) // 2
    jumps = hops if ring else hops + ends
    return Chain(
        parameters["L"], jumps, ring=ring, particles=particles, name=name, parameters=parameters
    )


@_widening
def tasep(
    L: int = 10,
    *,
    p: float = 1.0,
    alpha: float = 1.0,
    beta: float = 1.0,
    ring: bool = False,
    particles: int | None = None,
) -> Chain:
    """Hops to the right at rate p, entry at rate alpha and exit at rate beta.

    A ring has no ends, and holds L // 2 particles by default.
    """
    parameters = _numbers(locals())
    ends = _reservoirs(alpha, 0, beta, 0)[::2]
    return _exclusion("tasep", parameters, [Jump("10", "01", p, name="p")], ends)


@_widening
def ssep(
    L: int = 10,
    *,
    alpha: float = 0.75,
    gamma: float = 0.25,
    beta: float = 0.75,
    delta: float = 0.25,
    ring: bool = False,
    particles: int | None = None,
) -> Chain:
    """Hops both ways at rate 1, between reservoirs as in `asep`, or on a ring as in `tasep`."""
    parameters = _numbers(locals())
    hops = [Jump("10", "01", 1.0, name="p"), Jump("01", "10", 1.0, name="q")]
    return _exclusion("ssep", parameters, hops, _reservoirs(alpha, gamma, beta, delta))


def _facilitated(name: str, parameters: dict[str, Any], sides: list[str]) -> Chain:
    c, ring = parameters["c"], bool(parameters["ring"])
    jumps = []
    for side in sides:
        down = "10" if side == "left" else "01"
        jumps += [Jump(down, "11", c, name="up"), Jump("11", down, 1 - c, name="down")]
        if not ring:
            jumps += [
                Jump("0", "1", c, at=side, name="up"),
                Jump("1", "0", 1 - c, at=side, name="down"),
            ]
    return Chain(parameters["L"], jumps, ring=ring, name=name, parameters=parameters)


@_widening
def east(L: int = 10, *, c: float = 0.3, ring: bool = False) -> Chain:
    """A spin flips up at rate c and down at rate 1 − c, if its left neighbour is up.

    An open chain has a fixed up spin beyond its left end.
    """
    return _facilitated("east", _numbers(locals()), ["left"])


@_widening
def fredrickson_andersen(L: int = 10, *, c: float = 0.3, ring: bool = False) -> Chain:
    """As `east`, but each up neighbour adds these rates, and both ends have a fixed up spin."""
    return _facilitated("fredrickson-andersen", _numbers(locals()), ["left", "right"])


@_widening
def pump(
    *,
    left: float = 1.5,
    right: float = 1.5,
    out: float = 1.0,
    depth: float = 1.0,
    period: float = 2 * math.pi,
    phase: float = math.pi / 2,
) -> Network:
    """A site between two reservoirs. With `depth=0` it is a quantum dot at a constant bias.

    It fills at the rates left + depth · sin(2πt / period + phase) and right + depth · sin(2πt /
    period), and empties into each reservoir at rate `out`. "current" counts particles from the
    left.
    """
    parameters = _numbers(locals())
    transitions = [
        Transition(
            "empty",
            "full",
            _wave(left, depth, period, phase),
            channel="left",
            counts={"current": 1},
        ),
        Transition("full", "empty", out, channel="left", counts={"current": -1}),
        Transition("empty", "full", _wave(right, depth, period), channel="right"),
        Transition("full", "empty", out, channel="right"),
    ]
    return Network(transitions, name="pump", parameters=parameters)


@_widening
def kinesin(
    *, atp: float = 1000.0, adp: float = 0.5, p: float = 0.5, force: float = 0.0
) -> Network:
    """A motor with six states, and cycles that step forwards (1256) and backwards (2345).

    Concentrations are in µM, the load is in pN, and rates are per second. The constants are typical
    of kinesin, and give both cycles the same chemical affinity. "current" counts steps of 8 nm, and
    "atp" the molecules bound.
    """
    parameters = _numbers(locals())
    load = force * 8 / 4.1
    if abs(load) > 100:
        raise InputError(f"a force of {force:g} pN is far outside the range of the model")
    binding, other = (2 / (1 + math.exp(share * load)) for share in (0.25, 0.15))
    links = [
        (1, 2, 2 * atp * binding, 100 * binding, {"atp": 1}),
        (4, 5, 2 * atp * binding, 100 * (0.24 / 3e5) ** 2 * binding, {"atp": 1}),
        *((a, b, 100 * other, 0.02 * adp * other, {}) for a, b in ((2, 3), (5, 6))),
        *((a, b, 100 * other, 0.02 * p * other, {}) for a, b in ((3, 4), (6, 1))),
        (2, 5, 3e5 * math.exp(-0.65 * load), 0.24 * math.exp(0.35 * load), {"current": 1}),
    ]
    transitions = [Transition(a, b, forth, counts=counts) for a, b, forth, _, counts in links]
    transitions += [
        Transition(b, a, back, counts={name: -count for name, count in counts.items()})
        for a, b, _, back, counts in links
    ]
    return Network(transitions, labels=range(1, 7), name="kinesin", parameters=parameters)  # type: ignore[arg-type]


@_widening
def ising(
    N: float = 100,
    *,
    J: float = 1.1,
    h0: float = -1.0,
    h1: float = 1.0,
    tf: float = 2.0,
    beta: float = 1.0,
    omega0: float = 1.0,
) -> Diffusion:
    """The magnetisation of N mean-field spins, while the field goes from h0 to h1 in the time tf.

    The defaults are those of Imparato and Peliti. `N=math.inf` leaves the classical paths.
    """
    parameters = _numbers(locals()) | ({"N": "inf"} if N in (math.inf, "inf") else {})
    return Diffusion(
        (-1, 1),
        free_energy=partial(_mean_field, J, checks.positive("beta", beta)),
        protocol=Protocol.ramp(h0, h1, duration=checks.positive("tf", tf)),
        diffusion=checks.positive("omega0", omega0) / beta,
        beta=beta,
        ends="reflecting",
        size=math.inf if parameters["N"] == "inf" else checks.positive("N", N),
        name="ising",
        parameters=parameters,
    )


def _mean_field(coupling: float, beta: float, m: Any, field: Any) -> Any:
    up, down = (1 + m) / 2, (1 - m) / 2
    return (up * np.log(up) + down * np.log(down)) / beta - coupling * m**2 / 2 - field * m


@_widening
def trap(
    *,
    k: float = 1.0,
    speed: float = 1.0,
    tf: float = 1.0,
    beta: float = 1.0,
    diffusion: float = 1.0,
    margin: float = 16.0,
) -> Diffusion:
    """A particle in a harmonic trap of stiffness k, dragged from 0 for the time tf.

    The domain reaches `margin` thermal widths beyond the trap's two ends.
    """
    parameters = _numbers(locals())
    stiffness = checks.positive("beta", beta) * checks.positive("k", k)
    room, end = checks.positive("margin", margin) / math.sqrt(stiffness), speed * tf
    return Diffusion(
        (min(end, 0) - room, max(end, 0) + room),
        free_energy=partial(_harmonic, k),
        protocol=Protocol.ramp(0, end, duration=checks.positive("tf", tf)),
        diffusion=diffusion,
        beta=beta,
        name="trap",
        parameters=parameters,
    )


def _harmonic(stiffness: float, x: Any, centre: Any) -> Any:
    return stiffness * (x - centre) ** 2 / 2


@_widening
def ring(
    *,
    force: float = 1.0,
    barrier: float = 1.0,
    depth: float = 0.0,
    period: float = 2 * math.pi,
    beta: float = 1.0,
    diffusion: float = 1.0,
) -> Diffusion:
    """A pushed angle x, in the potential barrier · (1 + depth · sin(2πt / period)) · cos x."""
    parameters = _numbers(locals())
    height = _wave(barrier, barrier * depth, period)
    driven = isinstance(height, Protocol)
    return Diffusion(
        (0, 2 * math.pi),
        free_energy=_washboard if driven else partial(_washboard, height=height),
        protocol=height if isinstance(height, Protocol) else None,
        force=force,
        diffusion=diffusion,
        beta=beta,
        ends="periodic",
        name="ring",
        parameters=parameters,
    )


def _washboard(x: Any, height: Any) -> Any:
    return height * np.cos(x)


MODELS: dict[str, Callable[..., Model]] = {
    make.__name__.replace("_", "-"): make
    for make in (asep, tasep, ssep, east, fredrickson_andersen, pump, kinesin, ising, trap, ring)
}
