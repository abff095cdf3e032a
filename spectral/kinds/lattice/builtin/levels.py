"""Chains whose sites have more than two levels."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from spectral.core import checks
from spectral.kinds.lattice.model import Chain, Jump
from spectral.models.makers import given_numbers, plain_numbers


@plain_numbers
def zero_range(
    L: int = 4,
    *,
    p: float = 1.0,
    q: float = 0.5,
    b: float = 0.0,
    power: float = 0.0,
    alpha: float = 0.1,
    gamma: float = 0.5,
    beta: float = 1.0,
    delta: float = 0.05,
    levels: int = 10,
    ring: bool = False,
    particles: int | None = None,
) -> Chain:
    """The zero-range process: a site with n particles loses one at a rate that depends on n alone.

    That rate is a factor times w(n) = n^power · (1 + b / n).

    Args:
        L: The number of sites.
        p: The factor for hops to the right.
        q: The factor for hops to the left.
        b: Above 2, with a `power` of 0, a dense ring has a condensate.
        power: 1 gives independent particles.
        alpha: The rate at which particles enter at the left end.
        gamma: The factor for leaving there.
        beta: The factor for leaving at the right end.
        delta: The rate at which they enter there.
        levels: One more than the cap on a site's occupation, whose effect goes into the errors.
        ring: Whether the chain is closed. A ring has no ends, so their rates are not used.
        particles: Their fixed number on a ring, by default L.

    Returns:
        A chain whose jumps are named as those of `asep`.

    Raises:
        InputError: A rate is negative or not finite, or a size is not one that `Chain` takes.
    """
    parameters = given_numbers(locals())

    def leaving(factor: float, site: int = 0) -> Callable[[str], float]:
        return lambda sites: factor * (n := int(sites[site])) ** power * (1 + b / n)

    jumps = [Jump("**", "-+", leaving(p), name="p"), Jump("**", "+-", leaving(q, 1), name="q")]
    if not ring:
        jumps += [
            Jump("*", "+", alpha, at="left", name="alpha"),
            Jump("*", "-", leaving(gamma), at="left", name="gamma"),
            Jump("*", "-", leaving(beta), at="right", name="beta"),
            Jump("*", "+", delta, at="right", name="delta"),
        ]
    elif particles is None:
        particles = parameters["particles"] = L
    shape: dict[str, Any] = {"ring": ring, "particles": particles, "levels": levels, "capped": True}
    return Chain(L, jumps, **shape, name="zero-range", parameters=parameters)


def _three_levels(name: str, parameters: dict[str, Any], jumps: list[Jump]) -> Chain:
    """A ring, with a third of its sites at each level unless the parameters say otherwise."""
    length = checks.whole("the length L", parameters["L"], 1)
    counts = [parameters.setdefault(key, length // 3) for key in ("n1", "n2")]
    return Chain(
        length, jumps, ring=True, particles=counts, levels=3, name=name, parameters=parameters
    )


@plain_numbers
def two_species(
    L: int = 9, *, p: float = 1.0, q: float = 0.0, n1: int | None = None, n2: int | None = None
) -> Chain:
    """Exclusion on a ring with particles of the first class (level 1) and the second (level 2).

    The first class takes the second for holes, and the second takes the first for its own kind.

    Args:
        L: The number of sites.
        p: The rate of 10 → 01, 20 → 02 and 12 → 21.
        q: The rate of their reverses.
        n1: The number of particles of the first class, by default L // 3.
        n2: That of the second, by default the same.

    Returns:
        A ring whose jumps are named "p" and "q". "current:1" and "current:2" count each class.

    Raises:
        InputError: A rate is negative or not finite, or the particles do not fit.
    """
    parameters, pairs = given_numbers(locals()), ("10", "20", "12")
    jumps = [Jump(pair, pair[::-1], p, name="p") for pair in pairs]
    jumps += [Jump(pair[::-1], pair, q, name="q") for pair in pairs]
    return _three_levels("two-species", parameters, jumps)


@plain_numbers
def abc(L: int = 9, *, q: float = 0.5, n1: int | None = None, n2: int | None = None) -> Chain:
    """The ABC ring, with A, B and C as the levels 0, 1 and 2.

    AB → BA, BC → CB and CA → AC have the rate q, and their reverses the rate 1. With equal numbers
    of all three, the rates obey detailed balance.

    Args:
        L: The number of sites.
        q: Below 1, the three species separate on a long ring.
        n1: The number of B, by default L // 3.
        n2: The number of C, by default the same.

    Returns:
        A ring whose jumps are named "q" and "p". "current:1" is that of B.

    Raises:
        InputError: The rate is negative or not finite, or the particles do not fit.
    """
    parameters, pairs = given_numbers(locals()), ("01", "12", "20")
    jumps = [Jump(pair, pair[::-1], q, name="q") for pair in pairs]
    jumps += [Jump(pair[::-1], pair, 1.0, name="p") for pair in pairs]
    return _three_levels("abc", parameters, jumps)
