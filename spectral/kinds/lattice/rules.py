"""The local rules of a lattice model, and what their wildcards stand for."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from spectral.core import checks
from spectral.core.errors import InputError, TiltspecError
from spectral.models.protocol import Protocol, Rate, check_rate

DIGITS, ANY, WIDEST = "0123456789", "*", 4
"""A level is one digit of a pattern, and a rule's table has an entry for each of its patterns."""
ENDS, AXES = ("left", "right", "bottom", "top"), ("x", "y")
_STEPS = {ANY: 0, "+": 1, "-": -1}


@dataclass(frozen=True, eq=False)
class Jump:
    """A rule of a chain or a lattice: a pattern on up to four sites becomes another.

    The reverse of a jump is the opposite change, at the same place, in the same channel. Each
    reservoir is a channel of its own.

    Args:
        before: The pattern that it needs, such as "1" or "120": a level for each site, the left
            one first. "*" stands for any level.
        after: The pattern that it leaves, on the same sites. "*" leaves a site as it is, and "+"
            and "-" raise and lower it by one, where there is such a level.
        rate: A number, a `Protocol`, or a list with one of these for each place. If `before` has a
            "*", it may be a function that takes a pattern, such as "010", and gives one of these.
        at: Where it acts, by default everywhere. "left" and "right" are the reservoirs at the two
            ends, and a plane also has "bottom" and "top". A number or a list of numbers gives the
            first site of the pattern, counted from 0. A list of lists gives all of its sites.
        along: On a plane, the axis "x" or "y" on which the pattern lies. By default it is both, or
            at a reservoir the axis that leads into the plane.
        channel: It keeps apart jumps that make the same change at the same place.
        name: It appears in messages, and observables can read it. By default it is "before->after".

    Raises:
        InputError: The patterns are invalid, unequal in length or the same, `at` is no place, or a
            rate is negative or not finite at some time.

    >>> Jump("10", "01", 1.0).name
    '10->01'
    >>> hop = Jump("**", "-+", lambda pattern: int(pattern[0]))  # Independent particles.
    """

    before: str
    after: str
    rate: Rate | Sequence[Rate] | Callable[[str], Any]
    _: KW_ONLY
    at: str | int | Sequence[int] | Sequence[Sequence[int]] | None = None
    channel: str = ""
    name: str = ""
    along: str | None = None

    def __post_init__(self) -> None:
        valid = is_pattern(self.before) and is_pattern(self.after, "".join(_STEPS))
        if not valid or len(self.before) != len(self.after):
            raise InputError(
                "a jump changes one to four sites, as in Jump('0', '1', rate), Jump('10', '01', "
                f"rate) or Jump('**', '-+', rate), not {self.before!r} to {self.after!r}"
            )
        if all(new in (old, ANY) for old, new in zip(self.before, self.after, strict=True)):
            raise InputError(f"the jump from {self.before} to {self.after} changes nothing")
        if not self.name:
            vars(self)["name"] = f"{self.before}->{self.after}"
        if self.along not in (None, *AXES):
            raise checks.unknown("axis", self.along, AXES)
        if isinstance(self.at, str):
            if self.at not in ENDS:
                raise checks.unknown("place", self.at, ENDS)
        elif self.at is not None:
            vars(self)["at"] = tuple(map(self._place, self.at if _is_list(self.at) else [self.at]))  # type: ignore[arg-type]
        label, rate = f"the rate {self.name}", self.rate
        if _is_list(rate):
            vars(self)["rate"] = tuple(check_rate(f"{label}[{i}]", r) for i, r in enumerate(rate))  # type: ignore[arg-type]
        elif not (ANY in self.before and _is_function(rate)):
            vars(self)["rate"] = check_rate(label, rate)

    def _place(self, given: Any) -> int | tuple[int, ...]:
        if not _is_list(given):
            return checks.whole("a site", given, 0)
        sites = tuple(checks.whole("a site", site, 0) for site in given)
        if not len(set(sites)) == len(sites) == len(self.before):
            raise InputError(
                f"the jump {self.name} needs {len(self.before)} different sites, not {list(sites)}"
            )
        return sites


@dataclass(frozen=True)
class Move:
    """One jump at one place, as the function `jump` of an `Observable` sees it.

    Args:
        name: The name of the `Jump`.
        site: The first site of the pattern, counted from 0.
        before: The pattern that it needs, in digits.
        after: The pattern that it leaves.
        channel: The channel of the `Jump`.
        reservoir: The end, such as "left", for a jump of that reservoir, and otherwise None.
        rate: The rate at this place: a number, or a `Protocol`.
        sites: All the sites of the pattern.
        axis: "x" or "y" if several sites follow each other along that axis, and otherwise None.
    """

    name: str
    site: int
    before: str
    after: str
    channel: str
    reservoir: str | None
    rate: Rate
    sites: tuple[int, ...] = ()
    axis: str | None = None


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple) or bool(np.ndim(value))  # type: ignore[arg-type]


def _is_function(rate: object) -> bool:
    return callable(rate) and not isinstance(rate, Protocol)


def is_pattern(text: object, signs: str = ANY) -> bool:
    return isinstance(text, str) and 0 < len(text) <= WIDEST and set(text) <= set(DIGITS + signs)


def matching(pattern: str, levels: int) -> Iterator[str]:
    """The patterns in digits, all below `levels`, that one with wildcards stands for."""
    known = DIGITS[:levels]
    choices = (known if sign == ANY else sign * (sign in known) for sign in pattern)
    return map("".join, itertools.product(*choices))


def require_levels(owner: str, patterns: str, levels: int) -> None:
    for sign in sorted(set(patterns) & set(DIGITS[levels:])):
        raise InputError(
            f"{owner} has the level {sign}, but the levels are 0 to {levels - 1}; "
            f"set levels={int(max(set(patterns) & set(DIGITS))) + 1}"
        )


def spelled_out(jump: Jump, levels: int) -> list[Jump]:
    """The same rule as jumps in digits, each with a rate that is no function of its pattern."""
    require_levels(f"the jump {jump.name}", jump.before + jump.after, levels)
    if (jump.before + jump.after).isdecimal():
        return [jump]
    found = []
    for before in matching(jump.before, levels):
        pairs = zip(before, jump.after, strict=True)
        new = [int(old) + _STEPS[sign] if sign in _STEPS else int(sign) for old, sign in pairs]
        if min(new) >= 0 and max(new) < levels and (after := "".join(map(str, new))) != before:
            rate = _rate_of(jump, before)
            try:
                found.append(replace(jump, before=before, after=after, rate=rate))
            except InputError as error:
                raise InputError(f"for the pattern {before}, {error}") from None
    if not found:
        raise InputError(f"the jump {jump.name} can never happen with the levels 0 to {levels - 1}")
    return [each for each in found if each.rate != 0] or found[:1]


def _rate_of(jump: Jump, pattern: str) -> Any:
    if not _is_function(jump.rate):
        return jump.rate
    try:
        rate = jump.rate(pattern)  # type: ignore[operator, arg-type]
    except TiltspecError as error:
        raise InputError(f"the rate {jump.name} for the pattern {pattern}: {error}") from None
    except Exception as error:
        raise InputError(
            f"the rate {jump.name} failed on the pattern {pattern!r} with {error!r}; it gets the "
            "pattern as text, and a function of time belongs in a Protocol"
        ) from error
    return int(rate) if isinstance(rate, bool | np.bool_) else rate
