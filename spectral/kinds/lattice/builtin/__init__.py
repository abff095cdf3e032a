"""The built-in lattice models, written with the means that any user has."""

from spectral.kinds.lattice.builtin.exclusion import asep, kls, plane_ssep, ssep, tasep, wasep
from spectral.kinds.lattice.builtin.levels import abc, two_species, zero_range
from spectral.kinds.lattice.builtin.spins import contact, east, fredrickson_andersen, glauber

__all__ = [
    "abc",
    "asep",
    "contact",
    "east",
    "fredrickson_andersen",
    "glauber",
    "kls",
    "plane_ssep",
    "ssep",
    "tasep",
    "two_species",
    "wasep",
    "zero_range",
]
CHAINS = (
    *(asep, tasep, ssep, wasep, kls),
    *(east, fredrickson_andersen, glauber, contact),
    *(zero_range, two_species, abc),
)
PLANES = (plane_ssep,)
