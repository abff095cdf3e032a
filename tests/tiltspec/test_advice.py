"""Each refusal or doubt is provoked, and every method that it names is then run."""

import re
import warnings

import pytest

from spectral.runtime import memory
from tiltspec import (
    InputError,
    Network,
    UntrustedWarning,
    asep,
    cumulants,
    ising,
    plane_ssep,
    pump,
    rate_function,
    scgf,
    tasep,
)
from tiltspec.methods.registry import method_named

SMALL = {"samples": 16, "seed": 1}
RING, LONG = tasep(60, ring=True), tasep(40)
SPLIT = Network([("a", "b", 1.0), ("b", "c", 1.0), ("c", "b", 2.0)])
TORUS = plane_ssep(7, 7, ring=True)


def advised(text):
    """The methods named after the cause, each with the options to leave out."""
    found = re.findall(r"'(\w+)'(?: \(without ([^)]*)\))?", text.partition("; ")[2])
    return {name: without.split(" and ") for name, without in found if method_named(name)}


def follow(text, ask, options):
    """Run each method that is advised, briefly, and return their names."""
    for name, without in advised(text).items():
        kept = {key: value for key, value in options.items() if key not in without}
        cheap = SMALL if method_named(name).samples else {"tol": 0.05}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UntrustedWarning)
            assert ask(**cheap | kept | {"method": name}).method == name
    return list(advised(text))


@pytest.mark.parametrize(
    ("model", "options", "named"),
    [
        (RING, {"method": "arpack"}, ["cloning"]),
        (RING, {"method": "arpack", "time": 0.5, "tol": 1e-3}, ["cloning", "tilted"]),
        (RING, {"method": "arpack", "vectors": True}, []),
        (TORUS, {"method": "guided"}, ["cloning"]),
        (TORUS, {"method": "mps", "profile": True}, []),
        (RING, {"method": "cloning", "tol": 1e-3}, []),
        (RING, {"method": "cloning", "tau": 0.01}, []),
        (RING, {"method": "tilted"}, ["cloning"]),
        (LONG, {"method": "arpack", "time": 0.5}, ["mps", "guided"]),
        (LONG, {"method": "arpack", "time": 1e9}, []),
        (LONG, {"method": "mps", "vectors": True}, []),
        (LONG, {"method": "cloning", "time": 0.5, "tol": 0.1}, ["mps"]),
        (plane_ssep(6, 6, ring=True, particles=2), {"method": "mps"}, ["arpack", "cloning"]),
        (tasep(6), {"method": "mps", "max_work": 1e-9, "time": 1}, ["arpack", "guided"]),
        (pump(depth=0), {"method": "tilted", "samples": 20}, ["arpack", "guided"]),
        (SPLIT, {"method": "cloning"}, ["arpack"]),
        (SPLIT, {"method": "mps"}, ["arpack"]),
    ],
)
def test_every_method_that_a_refusal_names_answers(model, options, named):
    def ask(**given):
        return scgf(model, "activity", 0.05, **given)

    with pytest.raises(InputError) as refusal:
        ask(**options)
    assert follow(str(refusal.value), ask, options) == named


@pytest.mark.parametrize(
    ("model", "method", "named"),
    [
        (RING, "cloning", []),
        (RING, "tilted", ["cloning"]),
        (tasep(8, ring=True), "cloning", ["arpack"]),
        (LONG, "cloning", ["mps", "guided"]),
        (LONG, "guided", ["mps"]),
    ],
)
def test_every_method_that_a_doubt_names_answers(model, method, named):
    def ask(**given):
        return scgf(model, "activity", -1.5, time=6, **given)

    options = {"samples": 2, "seed": 1}
    with pytest.warns(UntrustedWarning, match="more samples"):
        (doubt,) = ask(method=method, **options).doubts
    assert follow(doubt, ask, options) == named


def test_a_search_for_x_is_not_sent_to_a_sampler():
    with pytest.raises(InputError) as refusal:
        rate_function(RING, "activity", x=10, method="arpack")
    assert not advised(str(refusal.value))
    with pytest.raises(InputError, match=r"too noisy.*method 'arpack'"):
        rate_function(tasep(4), "activity", x=1, method="cloning")


def test_the_advice_follows_the_free_memory(monkeypatch):
    def ask():
        with pytest.raises(InputError) as refusal:
            scgf(asep(18, depth=0), "current", 0.1, method="tilted")
        return list(advised(str(refusal.value)))

    assert ask() == ["arpack", "mps"]
    monkeypatch.setattr(memory, "available", lambda: 1 << 16)
    assert ask() == []


def test_a_diffusion_is_sent_to_its_own_method():
    for size, name in ((20, "arpack"), (float("inf"), "classical")):
        with pytest.raises(InputError, match=f"; '{name}' can"):
            scgf(ising(size), "work", 0.1, method="mps")


def test_an_infinite_size_is_advised_only_where_classical_paths_answer():
    with pytest.raises(InputError, match=r"or use N=inf$"):
        scgf(ising(1e9), "work", 0.1)
    assert scgf(ising(float("inf")), "work", 0.1).trusted.all()
    for ask in (
        lambda: scgf(ising(1e9), "heat", 0.1),
        lambda: scgf(ising(1e9), "work", 0.1, initial="uniform"),
        lambda: cumulants(ising(1e9), "work"),
    ):
        with pytest.raises(InputError, match="smaller size") as refusal:
            ask()
        assert "N=inf" not in str(refusal.value)
