"""Every kind of model against every question and method: the right value, or else a refusal.

The urn and the power method are those of docs/extending.md, so that page is held to the same.
"""

import itertools
import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm, null_space
from scipy.stats import norm

import tiltspec
from spectral.core.offers import Offer
from spectral.kinds.registry import KINDS, kind_of
from tiltspec import Chain, Diffusion, InputError, Jump, Lattice, Network, scgf
from tiltspec.methods.registry import METHODS

LAM, TIME = 0.3, 1.5
PAGE = Path(__file__).parents[1] / "docs/extending.md"


@pytest.fixture(scope="module")
def page():
    """What the page defines, with its kind and its method registered."""
    kinds, methods, names = KINDS[:], METHODS[:], {"__name__": __name__}
    for code in re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL):
        exec(code, names)
    yield names
    KINDS[:], METHODS[:] = kinds, methods


class Jumps:
    """The activity from a uniform start, by dense algebra on rates[to, from]."""

    observable, finite, long = "activity", {"time": TIME, "initial": "uniform"}, True

    def __init__(self, model, rates):
        self.model, self.rates = model, np.array(rates, float)

    def matrix(self, lam):
        return self.rates * np.exp(lam) - np.diag(self.rates.sum(0))

    def g(self, lam):
        return np.linalg.eigvals(self.matrix(lam)).real.max()

    def psi(self, lam):
        return expm(TIME * self.matrix(lam)).sum() / len(self.rates)

    def log_psi(self, lam):
        return math.log(self.psi(lam))

    def gap(self):
        return -np.sort(np.linalg.eigvals(self.matrix(0)).real)[-2]

    def stationary(self, x):
        vector = null_space(self.matrix(0))[:, 0]
        return vector / vector.sum()

    def probability(self, x):
        angles = 2 * np.pi * np.arange(64) / 64
        return np.mean([self.psi(1j * k) * np.exp(-1j * k * x) for k in angles]).real


def chain(length, rules, **shape):
    """`rules` are (before, after, rate), at every place."""
    states = ["".join(bits)[::-1] for bits in itertools.product("01", repeat=length)]
    states = [s for s in states if shape.get("particles") in (None, s.count("1"))]
    rates = np.zeros((len(states),) * 2)
    for state, (before, after, rate), site in itertools.product(states, rules, range(length)):
        turned = state[site:] + state[:site]
        if turned.startswith(before) and (shape.get("ring") or site + len(before) <= length):
            turned = after + turned[len(after) :]
            target = turned[length - site :] + turned[: length - site]
            rates[states.index(target), states.index(state)] += rate
    return Jumps(Chain(length, [Jump(*rule) for rule in rules], **shape), rates)


def on_a_graph(case):
    model = Lattice(3, case.model.jumps, links=[(0, 1), (1, 2)])
    return Jumps(model, case.rates)


class Well:
    """∫x dt in the potential x²/2, which is Gaussian."""

    model = Diffusion((-9, 9), free_energy=lambda x: x**2 / 2)
    observable, finite, long = "position", {"time": TIME, "initial": "equilibrium"}, True
    spread = TIME - 1 + math.exp(-TIME)

    def g(self, lam):
        return lam**2

    def log_psi(self, lam):
        return self.spread * lam**2

    def gap(self):
        return 1

    def stationary(self, x):
        return norm.pdf(x)

    def probability(self, x):
        return norm.pdf(x, scale=math.sqrt(2 * self.spread))


class Dragged(Well):
    """The work on a dragged trap at N = ∞. There a result's g is ln Ψ / N."""

    model = replace(tiltspec.trap(tf=TIME, margin=6), size=math.inf)
    observable, finite, long = "work", {}, False

    def log_psi(self, lam):
        return self.spread * lam * (1 + lam)


HOPS = [("10", "01", 1.0), ("01", "10", 0.4)]
FLIPS = [("0", "1", 0.7), ("1", "0", 0.5)]
CYCLE = [[0, 1, 3], [2, 0, 0.5], [0.2, 1.5, 0]]
URN = [[0, 1, 0, 0], [3, 0, 2, 0], [0, 2, 0, 3], [0, 0, 1, 0]]
EXACT = {"cumulants", "joint", "distribution", "stationary", "gap", "doob", "simulate"}
LISTED = EXACT | {"matrix", "operator", "arpack", "cloning", "tilted", "power"}
CASES = {
    "open chain": (lambda _: chain(3, HOPS + FLIPS), LISTED | {"mps", "guided"}),
    "ring": (lambda _: chain(3, HOPS + FLIPS, ring=True), LISTED | {"mps", "guided"}),
    "fixed number": (lambda _: chain(4, HOPS, particles=2), LISTED | {"mps", "guided"}),
    "graph": (lambda _: on_a_graph(chain(3, HOPS + FLIPS)), LISTED | {"mps", "guided"}),
    "network": (
        lambda _: Jumps(Network.from_matrix(CYCLE, sources="columns"), CYCLE),
        LISTED | {"guided"},
    ),
    "urn": (lambda page: Jumps(page["Urn"](3), URN), LISTED | {"guided"}),
    "diffusion": (lambda _: Well(), EXACT | {"arpack"}),
    "infinite size": (lambda _: Dragged(), {"classical"}),
}
"""Each with the questions and methods that it must answer. It must refuse all others."""


def slope(function, lam=0.0, order=1, step=1e-2):
    """By a polynomial through seven points, to about 1e-9."""
    nodes = np.arange(-3, 4)
    fit = np.polynomial.polynomial.polyfit(nodes, [function(lam + step * k) for k in nodes], 6)
    return fit[order] * math.factorial(order) / step**order


def check(result, value, error, truth):
    """Within a bound or four standard errors, which must be small enough to mean something."""
    sampled = result.seed is not None
    assert result.trusted.all(), result.doubts
    assert np.all(np.abs(value - truth) <= (4 if sampled else 1) * error + 1e-8)
    assert np.max(error) < (0.1 if sampled else 0.02)
    return result


def by_method(case, method):
    asked = (case.model, case.observable, LAM)
    options = {"method": method}
    if method in ("guided", "cloning", "tilted"):
        options |= {"seed": 1, "samples": 4000 if method == "tilted" else 400}
    if case.long and method != "tilted":
        found = scgf(*asked, **options)
        check(found, found.g, found.error, case.g(LAM))
    if method != "power" or not case.long:
        found = scgf(*asked, **options, **case.finite)
        value, error = (found.log_psi, found.log_psi_error) if case.long else (found.g, found.error)
        check(found, value, error, case.log_psi(LAM))
    assert found.method == method
    return found


def cumulants(case):
    found = tiltspec.cumulants(case.model, case.observable, 2)
    return check(found, found.cumulants, found.error, [slope(case.g, 0, k) for k in (1, 2)])


def joint(case):
    found = tiltspec.joint(case.model, [case.observable] * 2)
    return check(found, found.covariance, found.covariance_error, slope(case.g, 0, 2))


def distribution(case):
    found = tiltspec.distribution(case.model, case.observable, x=2, **case.finite)
    return check(found, found.probability, found.error, case.probability(2))


def stationary(case):
    found = tiltspec.stationary(case.model)
    return check(found, found.probability, found.error, case.stationary(found.x))


def gap(case):
    found = tiltspec.spectral_gap(case.model)
    return check(found, found.gap, found.error, case.gap())


def doob(case):
    """The typical value in the new process is the tilted mean of the old one."""
    found = tiltspec.doob(case.model, case.observable, LAM)
    mean = tiltspec.cumulants(found.process, case.observable, 1).cumulants
    assert mean == pytest.approx(slope(case.g, LAM), rel=1e-5)
    return check(found, found.g, found.error, case.g(LAM))


def simulate(case):
    found = tiltspec.simulate(case.model, case.observable, samples=2000, seed=1, **case.finite)
    return check(found, found.mean, found.error, slope(case.log_psi))


def matrix(case):
    found = tiltspec.tilted_matrix(case.model, case.observable, LAM)
    assert found.toarray() == pytest.approx(case.matrix(LAM), rel=1e-13)


def operator(case):
    found = tiltspec.tilted_operator(case.model, case.observable, LAM)
    assert found @ np.eye(found.shape[0]) == pytest.approx(case.matrix(LAM), rel=1e-13)


QUESTIONS = (cumulants, joint, distribution, stationary, gap, doob, simulate, matrix, operator)
ASKS = {ask.__name__: ask for ask in QUESTIONS} | {
    name: lambda case, name=name: by_method(case, name)
    for name in ("arpack", "mps", "guided", "cloning", "tilted", "classical", "power")
}


@pytest.mark.parametrize("question", ASKS)
@pytest.mark.parametrize("name", CASES)
def test_a_kind_answers_what_it_offers_and_refuses_the_rest(name, question, page, tmp_path):
    make, offered = CASES[name]
    case = make(page)
    if question not in offered:
        with pytest.raises(InputError, match=r"cannot take an? \w+|has no long-time limit"):
            ASKS[question](case)
    elif (found := ASKS[question](case)) is not None:
        tiltspec.save(found, tmp_path / "result.json")
        assert repr(tiltspec.load(tmp_path / "result.json")) == repr(found)


@pytest.mark.parametrize("name", CASES)
def test_auto_gives_the_rate_function_at_a_given_x(name, page):
    case = CASES[name][0](page)
    g = case.g if case.long else case.log_psi
    x = slope(g, LAM)
    found = tiltspec.rate_function(case.model, case.observable, x=x)
    check(found, found.rate, found.error, LAM * x - g(LAM))


@pytest.mark.parametrize("name", CASES)
def test_a_stored_model_is_the_same_or_is_refused(name, page, tmp_path):
    case, path = CASES[name][0](page), tmp_path / "result.json"
    found = scgf(case.model, case.observable, LAM, out=path)
    if isinstance(case, Well):
        with pytest.raises(InputError, match="code is never saved"):
            tiltspec.read_model(path)
        return
    assert scgf(tiltspec.read_model(path), case.observable, LAM).g == found.g
    path.write_text(path.read_text().replace('"kind": "', '"kind": "future ', 1))
    with pytest.raises(InputError, match=r"unknown kind 'future .*upgrade"):
        tiltspec.read_model(path)


def test_every_kind_offer_and_method_has_a_case(page):
    kinds = [kind_of(make(page).model) for make, _ in CASES.values()]
    assert {type(kind) for kind in kinds} == set(KINDS)
    assert {offer for kind in kinds for offer in kind.offers} == set(Offer)
    # tests/mpi holds SLEPc to the same values as ARPACK.
    assert {method.name for method in METHODS} - set(ASKS) == {"slepc"}


def test_a_new_method_is_chosen_checked_and_advised_by_its_declaration(page):
    asked = (tiltspec.tasep(3), "current", LAM)
    assert scgf(*asked, steps=400).settings == {"steps": 400}
    with pytest.raises(InputError, match="steps must be a whole number"):
        scgf(*asked, steps=0.5)
    with pytest.raises(InputError, match="'arpack' does not take steps; 'power' does"):
        scgf(*asked, method="arpack", steps=400)
    with pytest.warns(tiltspec.UntrustedWarning, match="raise steps, or use method 'arpack'"):
        scgf(*asked, steps=1)


def test_what_is_no_registered_kind_or_option_is_refused():
    class Stranger(tiltspec.Network.__base__):
        name, parameters = "stranger", {}

    with pytest.raises(InputError, match=r"the model must be a Chain, .* not Stranger"):
        scgf(Stranger(), "activity", LAM)
    with pytest.raises(TypeError, match="unexpected keyword argument 'vectors'"):
        tiltspec.rate_function(tiltspec.tasep(3), "current", lam=LAM, vectors=True)
