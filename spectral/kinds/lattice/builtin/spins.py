"""Chains of spins that flip one at a time."""

from __future__ import annotations

from typing import Any

from scipy.special import expit

from spectral.kinds.lattice.model import Chain, Jump
from spectral.models.makers import given_numbers, plain_numbers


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


@plain_numbers
def east(L: int = 10, *, c: float = 0.3, ring: bool = False) -> Chain:
    """The East model: a spin flips up at rate c and down at 1 − c, if its left neighbour is up.

    Args:
        L: The number of spins.
        c: The density of up spins in equilibrium, from 0 to 1.
        ring: Whether the chain is closed. If not, a fixed up spin lies beyond its left end.

    Returns:
        A chain whose jumps are named "up" and "down". A full site is an up spin.

    Raises:
        InputError: `c` is not between 0 and 1, or `L` is no length that `Chain` takes.
    """
    return _facilitated("east", given_numbers(locals()), ["left"])


@plain_numbers
def fredrickson_andersen(L: int = 10, *, c: float = 0.3, ring: bool = False) -> Chain:
    """As `east`, but each up neighbour, on either side, adds these rates.

    The model is from G. H. Fredrickson and H. C. Andersen, Phys. Rev. Lett. 53, 1244 (1984),
    doi:10.1103/PhysRevLett.53.1244.

    Args:
        L: The number of spins.
        c: The density of up spins in equilibrium, from 0 to 1.
        ring: Whether the chain is closed. If not, a fixed up spin lies beyond each end.

    Returns:
        A chain whose jumps are named "up" and "down". A full site is an up spin.

    Raises:
        InputError: `c` is not between 0 and 1, or `L` is no length that `Chain` takes.
    """
    return _facilitated("fredrickson-andersen", given_numbers(locals()), ["left", "right"])


@plain_numbers
def glauber(L: int = 10, *, J: float = 0.5, h: float = 0.0, ring: bool = False) -> Chain:
    """The Ising chain E = −J Σ sᵢsᵢ₊₁ − h Σ sᵢ, whose spins flip at the rate 1 / (1 + exp ΔE).

    Args:
        L: The number of spins, at least 3.
        J: The coupling, in units of kT.
        h: The field, in units of kT.
        ring: Whether the chain is closed. If not, its ends are free.

    Returns:
        A chain whose jumps are named "up" and "down". A full site is an up spin, and the observable
        "pattern:01" counts the domain walls of one sign.

    Raises:
        InputError: A number is not finite, or `L` is no length that `Chain` takes.
    """
    parameters, jumps = given_numbers(locals()), []
    for name, old, new, sign in (("up", "0", "1", 1), ("down", "1", "0", -1)):

        def rate(sites: str, sign: int = sign) -> float:
            neighbours = 2 * sites.count("1") - len(sites) + sign
            return float(expit(2 * sign * (J * neighbours + h)))

        places = {None: "*s*"} | ({} if ring else {"left": "s*", "right": "*s"})
        for at, pattern in places.items():
            jumps.append(
                Jump(pattern.replace("s", old), pattern.replace("s", new), rate, at=at, name=name)
            )
    return Chain(L, jumps, ring=ring, name="glauber", parameters=parameters)


@plain_numbers
def contact(L: int = 10, *, birth: float = 1.65, h: float = 0.0, ring: bool = False) -> Chain:
    """The contact process: particles die at the rate 1, and fill empty neighbours.

    Args:
        L: The number of sites.
        birth: The rate at which a particle fills each empty neighbour. The default is near the
            critical point.
        h: The rate at which an empty site fills by itself. At 0 the empty chain is absorbing.
        ring: Whether the chain is closed.

    Returns:
        A chain whose jumps are named "death", "birth" and "h".

    Raises:
        InputError: A rate is negative or not finite, or `L` is no length that `Chain` takes.
    """
    parameters = given_numbers(locals())
    jumps = [Jump("1", "0", 1.0, name="death"), Jump("0", "1", h, name="h")]
    jumps += [Jump(before, "11", birth, name="birth") for before in ("10", "01")]
    return Chain(L, jumps, ring=ring, name="contact", parameters=parameters)
