"""A chain of sites as plain data, and the list of its configurations and jumps."""

from dataclasses import dataclass
from typing import NamedTuple

from tests.audit.oracles.jumps import Edge, Jumps


class Rule(NamedTuple):
    """The pattern `before`, from `site` on, becomes `after`, and adds `flux` to a current."""

    site: int
    before: str
    after: str
    rate: float
    flux: int = 0


@dataclass
class Lattice:
    length: int
    rules: list
    ring: bool = False
    particles: int | None = None

    def listed(self):
        """Site i is bit i of a configuration, and character i of its label."""
        codes = [c for c in range(2**self.length) if self.particles in (None, c.bit_count())]
        labels = [format(code, f"0{self.length}b")[::-1] for code in codes]
        index, edges, flux = {label: k for k, label in enumerate(labels)}, [], []
        for rule in self.rules:
            sites = [(rule.site + k) % self.length for k in range(len(rule.before))]
            for source, label in enumerate(labels):
                if "".join(label[site] for site in sites) == rule.before:
                    changed = dict(zip(sites, rule.after, strict=True))
                    target = "".join(changed.get(site, old) for site, old in enumerate(label))
                    edges.append(Edge(source, index[target], rule.rate, str(sites)))
                    flux.append(rule.flux)
        particles = [label.count("1") for label in labels]
        return Jumps(len(codes), edges, {"flux": flux}, {"particles": particles}, labels=labels)
