"""Sites of several levels on a line, a ring or a plane, as plain data, and all their jumps."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

from tests.audit.oracles.jumps import Edge, Jumps


class Family(NamedTuple):
    """A rule that may have "*" in its patterns. `rates` maps each pattern that it fits to a rate.

    That is multiplied by `disorder[first site]`, if there is any. `flux` is added to a current.
    """

    before: str
    after: str
    rates: dict
    channel: str
    flux: int = 0
    site: int | None = None
    disorder: list | None = None


@dataclass
class Grid:
    """`energy` maps patterns to what a unit of time adds wherever they are found."""

    shape: tuple
    periodic: tuple
    levels: int
    particles: object
    families: list
    energy: dict
    period: float | None = None
    durations: tuple = ()

    @property
    def length(self):
        return self.shape[0] * (*self.shape, 1)[1]

    def places(self, width):
        """Runs of sites along x, and then along y."""
        points = [point[::-1] for point in itertools.product(*map(range, self.shape[::-1]))]
        for axis in range(len(self.shape) if width > 1 else 1):
            for point in points:
                steps = range(point[axis], point[axis] + width)
                if self.periodic[axis] or steps[-1] < self.shape[axis]:
                    moved = [
                        (*point[:axis], k % self.shape[axis], *point[axis + 1 :]) for k in steps
                    ]
                    yield [points.index(each) for each in moved]

    def _allowed(self, levels):
        if isinstance(self.particles, list):
            return [levels.count(k) for k in range(1, self.levels)] == self.particles
        return self.particles in (None, sum(levels))

    def listed(self):
        every = (each[::-1] for each in itertools.product(range(self.levels), repeat=self.length))
        labels = ["".join(map(str, each)) for each in every if self._allowed(each)]
        index, edges, flux = {label: k for k, label in enumerate(labels)}, [], []
        for family in self.families:
            for sites in self.places(len(family.before)):
                for label in labels if family.site in (None, sites[0]) else ():
                    rate = family.rates.get("".join(label[site] for site in sites))
                    if rate is None:
                        continue
                    new = {
                        s: sign for s, sign in zip(sites, family.after, strict=True) if sign != "*"
                    }
                    target = "".join(new.get(site, old) for site, old in enumerate(label))
                    rate = rate * family.disorder[sites[0]] if family.disorder else rate
                    edges.append(
                        Edge(index[label], index[target], rate, f"{family.channel}{sites}")
                    )
                    flux.append(family.flux)
        dwells = {
            "particles": [sum(map(int, label)) for label in labels],
            "energy": list(map(self._energy, labels)),
        }
        driving = (self.durations, self.period)
        return Jumps(len(labels), edges, {"flux": flux}, dwells, *driving, labels)

    def _energy(self, label):
        return sum(
            value
            for pattern, value in self.energy.items()
            for sites in self.places(len(pattern))
            if all(sign in ("*", label[site]) for site, sign in zip(sites, pattern, strict=True))
        )
