"""Exclusion processes."""

from __future__ import annotations

import math
from typing import Any

from spectral.core import checks
from spectral.kinds.lattice.model import Chain, Jump, Lattice
from spectral.models.makers import boltzmann, given_numbers, plain_numbers, wave


def _reservoirs(alpha: float, gamma: float, beta: float, delta: float) -> list[Jump]:
    return [
        Jump("0", "1", alpha, at="left", name="alpha"),
        Jump("1", "0", gamma, at="left", name="gamma"),
        Jump("1", "0", beta, at="right", name="beta"),
        Jump("0", "1", delta, at="right", name="delta"),
    ]


@plain_numbers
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

    Particles hop left at the rate q = q0 · (1 + depth · sin(2πt / period)) + eps.

    Args:
        L: The number of sites.
        p: The rate of hops to the right.
        q0: The scale of the rate of hops to the left.
        depth: The relative amplitude of its driving. 0 gives constant rates.
        eps: A floor under that rate, which keeps the entropy flow finite.
        period: The period of the driving.
        alpha: The rate at which particles enter at the left end.
        gamma: The rate at which they leave there.
        beta: The rate at which they leave at the right end.
        delta: The rate at which they enter there.

    Returns:
        A chain whose jumps are named "p", "q", "alpha", "gamma", "beta" and "delta".

    Raises:
        InputError: A number is not finite, a rate is negative at some time, all are zero, the
            period is not positive, or `L` is no length that `Chain` takes.

    >>> asep(8).period == 2 * math.pi, asep(8, depth=0).period
    (True, None)
    """
    parameters = given_numbers(locals())
    hops = [
        Jump("10", "01", p, name="p"),
        Jump("01", "10", wave(q0 + eps, q0 * depth, period), name="q"),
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


@plain_numbers
def tasep(
    L: int = 10,
    *,
    p: float = 1.0,
    alpha: float = 1.0,
    beta: float = 1.0,
    ring: bool = False,
    particles: int | None = None,
) -> Chain:
    """The totally asymmetric exclusion process.

    Args:
        L: The number of sites.
        p: The rate of hops to the right.
        alpha: The rate at which particles enter at the left end.
        beta: The rate at which they leave at the right end.
        ring: Whether the chain is closed. A ring has no ends, so their rates are not used.
        particles: Their fixed number on a ring, by default L // 2.

    Returns:
        A chain whose jumps are named "p", "alpha" and "beta".

    Raises:
        InputError: A rate is negative or not finite, all are zero, or `L` or `particles` is not
            one that `Chain` takes.
    """
    parameters = given_numbers(locals())
    ends = _reservoirs(alpha, 0, beta, 0)[::2]
    return _exclusion("tasep", parameters, [Jump("10", "01", p, name="p")], ends)


@plain_numbers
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
    """The symmetric exclusion process, whose particles hop both ways at rate 1.

    Args:
        L: The number of sites.
        alpha: The rate at which particles enter at the left end.
        gamma: The rate at which they leave there.
        beta: The rate at which they leave at the right end.
        delta: The rate at which they enter there.
        ring: Whether the chain is closed. A ring has no ends, so their rates are not used.
        particles: Their fixed number on a ring, by default L // 2.

    Returns:
        A chain whose jumps are named as those of `asep`.

    Raises:
        InputError: A rate is negative or not finite, or `L` or `particles` is not one that
            `Chain` takes.
    """
    parameters = given_numbers(locals())
    hops = [Jump("10", "01", 1.0, name="p"), Jump("01", "10", 1.0, name="q")]
    return _exclusion("ssep", parameters, hops, _reservoirs(alpha, gamma, beta, delta))


@plain_numbers
def wasep(L: int = 20, *, field: float = 10.0, particles: int | None = None) -> Chain:
    """The weakly asymmetric ring: particles hop at the rates exp(±field / 2L), right and left.

    Args:
        L: The number of sites.
        field: The affinity of one turn around the ring.
        particles: Their fixed number, by default L // 2.

    Returns:
        A ring whose jumps are named "p" and "q".

    Raises:
        InputError: A number is not finite, or `L` or `particles` is not one that `Chain` takes.
    """
    parameters = given_numbers(locals()) | {"ring": True}
    bias = boltzmann(field / (2 * checks.whole("the length L", L, 1)))
    hops = [Jump("10", "01", bias, name="p"), Jump("01", "10", 1 / bias, name="q")]
    return _exclusion("wasep", parameters, hops, [])


@plain_numbers
def kls(
    L: int = 12,
    *,
    epsilon: float = 0.5,
    delta: float = 0.0,
    q: float = 0.0,
    particles: int | None = None,
) -> Chain:
    """The Katz–Lebowitz–Spohn ring, where a hop's rate depends on the sites on either side.

    Between two empty sites a hop to the right has the rate 1 + δ, and between two full ones 1 − δ.
    Away from a particle it has 1 + ε, and towards one 1 − ε. The stationary state is that of an
    Ising chain, whatever q.

    Args:
        L: The number of sites, at least 4.
        epsilon: The repulsion ε, from −1 to 1.
        delta: The asymmetry δ between particles and holes, from −1 to 1.
        q: Hops to the left have this share of the rates of their mirror images.
        particles: Their fixed number, by default L // 2.

    Returns:
        A ring whose jumps are named "p" and "q".

    Raises:
        InputError: A rate is negative or not finite, or `L` or `particles` is not one that
            `Chain` takes.
    """
    parameters = given_numbers(locals()) | {"ring": True}
    rates = {"00": 1 + delta, "11": 1 - delta, "10": 1 + epsilon, "01": 1 - epsilon}
    hops = [
        Jump("*10*", "*01*", lambda sites: rates[sites[0] + sites[3]], name="p"),
        Jump("*01*", "*10*", lambda sites: q * rates[sites[3] + sites[0]], name="q"),
    ]
    return _exclusion("kls", parameters, hops, [])


@plain_numbers
def plane_ssep(
    Lx: int = 4,
    Ly: int = 4,
    *,
    alpha: float = 0.75,
    gamma: float = 0.25,
    beta: float = 0.75,
    delta: float = 0.25,
    ring: bool = False,
    particles: int | None = None,
) -> Lattice:
    """The symmetric exclusion process on a square lattice, between reservoirs left and right.

    Args:
        Lx: The number of sites along x.
        Ly: That along y, which is periodic from 3 sites on.
        alpha: The rate at which particles enter each site at the left end.
        gamma: The rate at which they leave there.
        beta: The rate at which they leave each site at the right end.
        delta: The rate at which they enter there.
        ring: Whether x is periodic too. There are then no reservoirs.
        particles: Their fixed number in that case, by default half the sites.

    Returns:
        A lattice whose jumps are named as those of `asep`.

    Raises:
        InputError: A rate is negative or not finite, or a size is not one that `Lattice` takes.
    """
    parameters = given_numbers(locals())
    shape = checks.whole("Lx", Lx, 1), checks.whole("Ly", Ly, 1)
    jumps = [Jump("10", "01", 1.0, name="p"), Jump("01", "10", 1.0, name="q")]
    if not ring:
        jumps += _reservoirs(alpha, gamma, beta, delta)
    elif particles is None:
        particles = parameters["particles"] = math.prod(shape) // 2
    labels: dict[str, Any] = {"name": "plane-ssep", "parameters": parameters}
    return Lattice(shape, jumps, periodic=(ring, Ly > 2), particles=particles, **labels)
