"""Slow, plain calculations that share no code with the solvers."""

import itertools
import json
import math
from pathlib import Path

import mpmath
import numpy as np
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from tiltspec import Chain, Jump, Network, Protocol, Transition

REFERENCE = json.loads(Path(__file__).with_name("reference.json").read_text())


def transitions(chain):
    """(source, target, rate, reverse rate, particles entering from the left) of every jump."""
    rules = {}
    for jump in chain.jumps:
        last = chain.length - len(jump.before)
        sites = {None: range(last + 1), "left": [0], "right": [last]}.get(jump.at, jump.at)
        channel = (jump.channel, jump.at if isinstance(jump.at, str) else None)
        for k, site in enumerate(sites):
            rate = jump.rate[k] if isinstance(jump.rate, tuple) else jump.rate
            rules[site, channel, jump.before, jump.after] = rate
    found = []
    for state in range(chain.states):
        text = format(state, f"0{chain.length}b")[::-1]
        for (site, channel, before, after), rate in rules.items():
            if text.startswith(before, site):
                new = text[:site] + after + text[site + len(after) :]
                entered = after.count("1") - before.count("1") if channel[1] == "left" else 0
                reverse = rules.get((site, channel, after, before), 0.0)
                found.append((state, int(new[::-1], 2), rate, reverse, entered))
    return found


def generator(chain, observable, lam):
    """H(λ, t) as a function of t. An observable is a name, or a list of weights of occupations."""
    groups = {}
    for source, target, *kind in transitions(chain):
        groups.setdefault(tuple(kind), []).append((source, target))
    groups = {kind: np.array(pairs).T for kind, pairs in groups.items()}
    dwell = np.zeros(chain.states)
    if not isinstance(observable, str):
        dwell = (np.arange(chain.states)[:, None] >> np.arange(chain.length) & 1) @ observable

    def at(time=0.0):
        matrix, values = np.diag(lam * dwell), {}
        for (rate, reverse, entered), (sources, targets) in groups.items():
            for r in (rate, reverse):
                if r not in values:
                    values[r] = float(r(time)) if callable(r) else r
            if (k := values[rate]) == 0:
                continue
            step = {"current": entered, "activity": 1}.get(str(observable), 0)
            if str(observable) == "entropy-flow":
                step = math.log(values[reverse] / k)
            np.add.at(matrix, (targets, sources), k * math.exp(lam * step))
            np.add.at(matrix, (sources, sources), -k)
        return matrix

    return at


def top_eigenvalue(matrix):
    return np.linalg.eigvals(matrix).real.max()


def precise_top_eigenvalue(chain, lam):
    """For entropy flow at constant rates, with 60 digits throughout."""
    with mpmath.workdps(60):
        matrix = mpmath.zeros(chain.states)
        for source, target, rate, reverse, _ in transitions(chain):
            matrix[target, source] += rate * (mpmath.mpf(reverse) / rate) ** mpmath.mpf(lam)
            matrix[source, source] -= rate
        return float(max(value.real for value in mpmath.eig(matrix, False, False)))


def evolve(at, start, edges, method="DOP853", rtol=1e-13):
    """Integrate a vector or a matrix piece by piece."""
    for left, right in itertools.pairwise(edges):
        shape, margin = start.shape, 1e-13 * right

        def slope(time, y, shape=shape, low=left + margin, high=right - margin):
            return (at(min(max(time, low), high)) @ y.reshape(shape)).ravel()

        options = {"rtol": rtol, "atol": 1e-18 * np.abs(start).max(), "t_eval": [right]}
        start = solve_ivp(slope, (left, right), start.ravel(), method, **options).y.reshape(shape)
    return start


def floquet(chain, observable, lam, breakpoints=()):
    edges = [0, *breakpoints, chain.period]
    monodromy = evolve(generator(chain, observable, lam), np.eye(chain.states), edges)
    return math.log(top_eigenvalue(monodromy)) / chain.period


def log_psi(chain, observable, lam, time, start=None, breakpoints=()):
    start = np.full(chain.states, 1 / chain.states) if start is None else start
    at = generator(chain, observable, lam)
    if chain.period is None and chain.duration is None and not breakpoints:
        return math.log((expm(time * at()) @ start).sum())
    return math.log(evolve(at, start, [0, *breakpoints, time]).sum())


def open_tasep_series(length, b, terms=200):
    """(λ, g) of the current of the open TASEP with all rates 1 (Lazarescu and Mallick)."""
    f, n = mpmath.factorial, length
    lam = g = 0
    with mpmath.workdps(40):
        for k in range(1, terms):
            common = f(2 * k) / f(k) * mpmath.mpf(b) ** k / (2 * k)
            lam -= common * f(2 * k * (n + 1)) / (f(k * (n + 1)) * f(k * (n + 2)))
            g -= common * f(2 * k * (n + 1) - 2) / (f(k * (n + 1) - 1) * f(k * (n + 2) - 1))
    return float(lam), float(g)


def open_chain(length, p, q, alpha=1.0, gamma=0.27, beta=1.0, delta=0.27):
    """An exclusion process whose every rate may be a protocol."""
    ends = [("0", "1", alpha, "left"), ("1", "0", gamma, "left")]
    ends += [("1", "0", beta, "right"), ("0", "1", delta, "right")]
    hops = [Jump("10", "01", p), Jump("01", "10", q)]
    return Chain(length, hops + [Jump(*rule, at=end) for *rule, end in ends])


@st.composite
def chains(draw, lengths, driven=False):
    """Irreducible chains with any reversible one- and two-site rules, some of them disordered."""
    length = draw(lengths)
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))

    def rate(places):
        if driven and rng.random() < 0.5:
            mean = math.exp(rng.uniform(-1, 1))
            return Protocol.sine(mean, mean * rng.uniform(0, 0.99), period=1.5, phase=rng.normal())
        values = np.exp(rng.uniform(-1.5, 1, size=places))
        return values if places > 1 and rng.random() < 0.3 else math.exp(rng.uniform(-1.5, 1))

    pairs = [("10", "01"), ("0", "1"), ("00", "11"), ("10", "11"), ("01", "11"), ("00", "01")]
    chosen = [pairs[0], *draw(st.lists(st.sampled_from(pairs[1:]), unique=True, max_size=3))]
    jumps = [
        Jump(*rule, rate(length + 1 - len(pair[0])))
        for pair in chosen
        for rule in (pair, pair[::-1])
    ]
    jumps += [Jump(*rule, rate(1), at=end) for end in ("left", "right") for rule in ("01", "10")]
    return Chain(length, jumps)


observables = st.sampled_from(["entropy-flow", "current", "activity"])


def network_generator(network, observable, lam):
    """H(λ, t) as a function of t, for the entropy flow, the activity or a count."""
    place = {label: k for k, label in enumerate(network.labels)}
    rates = {(t.source, t.target, t.channel): t.rate for t in network.transitions}

    def at(time=0.0):
        now = {key: float(rate(time)) if callable(rate) else rate for key, rate in rates.items()}
        matrix = np.zeros((network.states,) * 2, np.result_type(lam, 1.0))
        for each in network.transitions:
            if rate := now[each.source, each.target, each.channel]:
                step = 1 if observable == "activity" else each.counts.get(observable, 0)
                if observable == "entropy-flow":
                    step = math.log(now[each.target, each.source, each.channel] / rate)
                matrix[place[each.target], place[each.source]] += rate * np.exp(lam * step)
                matrix[place[each.source], place[each.source]] -= rate
        return matrix

    return at


def precise_network_g(network, observable, lam):
    """g at constant rates, as a number with as many digits as mpmath is set to."""
    place = {label: k for k, label in enumerate(network.labels)}
    rates = {(t.source, t.target, t.channel): mpmath.mpf(t.rate) for t in network.transitions}
    matrix = mpmath.zeros(network.states)
    for each in network.transitions:
        rate = rates[each.source, each.target, each.channel]
        step = 1 if observable == "activity" else each.counts.get(observable, 0)
        if observable == "entropy-flow":
            step = mpmath.log(rates[each.target, each.source, each.channel] / rate)
        matrix[place[each.target], place[each.source]] += rate * mpmath.exp(mpmath.mpf(lam) * step)
        matrix[place[each.source], place[each.source]] -= rate
    return max(value.real for value in mpmath.eig(matrix, False, False))


def random_network(states, seed, spread=1.5, driven=False, extra=1.0):
    """A reversible ring with chords, some of them in a second channel, that counts "net"."""
    rng = np.random.default_rng(seed)
    links = {(k, (k + 1) % states, f"ring {k}") for k in range(states)}
    links |= {
        (*sorted(rng.choice(states, 2, False).tolist()), "") for _ in range(int(extra * states))
    }

    def rate():
        mean = math.exp(rng.uniform(-spread, spread))
        if driven and rng.random() < 0.4:
            return Protocol.sine(mean, mean * rng.uniform(0, 0.9), period=1.5, phase=rng.normal())
        return mean

    transitions = [
        Transition(*ends, rate(), channel=channel, counts={"net": sign * (a == 0)})
        for a, b, channel in sorted(links)
        for ends, sign in (((a, b), 1), ((b, a), -1))
    ]
    return Network(transitions, labels=range(states))


def networks(states, **options):
    return st.builds(
        random_network, states, st.integers(0, 2**32), **{k: st.just(v) for k, v in options.items()}
    )


def series_cumulants(lam_terms, g_terms):
    """Cumulants 1 to 3, from the first three coefficients of λ(B) and of g(B)."""
    (a, b, c), (p, q, r) = lam_terms, g_terms
    second = (q - p * b / a) / a**2
    return [float(v) for v in (p / a, 2 * second, 6 * (r - p * c / a - 2 * second * a * b) / a**3)]


def listed_generator(jumps, name, lam):
    """H from the audit's list of jumps, for the activity, or a count or a gain that it names."""
    matrix = np.diag(lam * np.array(jumps.dwells.get(name, np.zeros(jumps.states)), float))
    counts = jumps.counts.get(name, [name == "activity"] * len(jumps.edges))
    for edge, count in zip(jumps.edges, counts, strict=True):
        matrix[edge.target, edge.source] += edge.rate * math.exp(lam * count)
        matrix[edge.source, edge.source] -= edge.rate
    return matrix


def tilted_weights(matrix):
    """The product of the two Perron vectors, with the sum 1."""
    (values, rights), (others, lefts) = np.linalg.eig(matrix), np.linalg.eig(matrix.T)
    weights = np.abs(rights[:, values.real.argmax()] * lefts[:, others.real.argmax()])
    return weights / weights.sum()


def ring_tasep_series(length, particles, share, terms=150):
    """(λ, g) of all hops on a ring (Derrida and Lebowitz), at this share of the series' radius."""
    f, n, holes = mpmath.factorial, particles, length - particles
    with mpmath.workdps(40):
        b = share * mpmath.mpf(n) ** n * mpmath.mpf(holes) ** holes / mpmath.mpf(length) ** length
        common = [
            (k, b**k * f(length * k - 2) / (f(n * k) * f(holes * k - 1))) for k in range(1, terms)
        ]
        lam = -sum(c * (length * k - 1) / (holes * k) for k, c in common)
        return float(lam), float(-n * sum(c for _, c in common))
