"""A network or a lattice model described in TOML, with its parameters and protocols."""

from __future__ import annotations

import inspect
import itertools
import tomllib
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

from spectral.core import checks
from spectral.core.errors import InputError
from spectral.kinds.lattice.model import Chain, Lattice
from spectral.kinds.lattice.rules import ANY, Jump
from spectral.kinds.network.model import Network, Transition, edges_of
from spectral.kinds.registry import kind_of
from spectral.models.model import Model
from spectral.models.notes import Notes, listed
from spectral.models.protocol import MAKERS, Protocol, Rate
from spectral.runtime import memory
from tiltspec.files.arithmetic import Names, evaluate, names_in
from tiltspec.files.reading import ModelFile, reworded
from tiltspec.files.spelling import check_spelling

_COMMON = ("name", "parameters", "protocols")
_KINDS = {
    "transitions": ("states",),
    "jumps": ("length", "ring", "particles", "levels", "capped", "shape", "periodic", "links"),
    "energies": ("links", "beta", "rule"),
}
_SIZES = {"length", "particles", "levels", "shape"}
_BYTES_A_CHARACTER = 40
"""An estimate, for the parsed tables, and a Transition for each."""


def _typed(value: object, kind: type, what: str) -> Any:
    if not isinstance(value, kind):
        raise InputError(
            f"{what} must be a {'table' if kind is dict else kind.__name__}, not {value!r}"
        )
    return value


def _keys(table: object, needed: Collection[str], optional: Collection[str]) -> dict[str, Any]:
    """The table with its keys in lower case, if they are the right ones."""
    found = {key.lower(): value for key, value in _typed(table, dict, "it").items()}
    if len(found) < len(table):  # type: ignore[arg-type]
        raise InputError("a key is given twice, in different letter case")
    for key in found.keys() - {*needed, *optional}:
        raise checks.unknown("key", key, [*needed, *optional])
    if missing := [key for key in needed if key not in found]:
        raise InputError(f"{missing[0]} is missing")
    return found


def read_description(file: ModelFile, overrides: Mapping[str, Any]) -> Model:
    memory.require(_BYTES_A_CHARACTER * len(file.text), "reading it", "give it as an edge list")
    try:
        document = tomllib.loads(file.text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"this is not valid TOML: {error}") from None
    kinds = [key.lower() for key in document if key.lower() in _KINDS]
    if len(kinds) != 1:
        known = {*_COMMON, *_KINDS, *itertools.chain(*_KINDS.values())}
        strange = [repr(key) for key in document if key.lower() not in known]
        raise InputError(
            "a description has one of [[transitions]], [[jumps]] or [energies]"
            + f", and no {listed(strange)}" * bool(strange)
        )
    document = _keys(document, (kinds[0],), (*_COMMON, *_KINDS[kinds[0]]))
    given = _typed(document.get("parameters", {}), dict, "parameters")
    for key in overrides.keys() - given.keys():
        raise (
            checks.unknown("parameter", key, given)
            if given
            else InputError(f"it has no parameter {key}")
        )
    names: dict[str, Rate] = {}
    for key, formula in (given | dict(overrides)).items():
        with reworded(f"parameter {key}: "):
            names[key] = evaluate(formula, names)
    parameters = dict(names)
    for key, table in _typed(document.get("protocols", {}), dict, "protocols").items():
        with reworded(f"protocol {key}: "):
            if key in names:
                raise InputError("a parameter has the same name")
            names[key] = _protocol(table, names)
    build = {"transitions": _network, "jumps": _chain, "energies": _thermal}[kinds[0]]
    model = build(document, names, name=str(document.get("name", file.name)), parameters=parameters)
    _check_use(document, kinds[0], overrides, file.notes)
    _check_counts(kind_of(model).counted, file.notes)
    return model


def _check_counts(counted: Iterable[str], notes: Notes) -> None:
    """Any key is a valid name of a count, so a slip makes an observable of its own."""
    seen: dict[str, str] = {}
    for name in counted:
        if (twin := seen.setdefault(name.casefold().removesuffix("s") or name, name)) != name:
            notes.add(f"the counts {twin!r} and {name!r} were kept as two observables")
        if name.casefold() in ("channel", "name", "reverse", "rate"):
            notes.add(f"{name} stands among the counts, so it was read as an observable")


def _names_used(value: object) -> Iterator[str]:
    """The names in every formula within this part of a document."""
    if isinstance(value, str):
        yield from names_in(value)
    elif isinstance(value, list | dict):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _names_used(each)


def _check_use(
    document: dict[str, Any], kind: str, overrides: Mapping[str, Any], notes: Notes
) -> None:
    """TOML puts a key into the table above it, so a setting easily becomes an idle parameter."""
    parts = [document[key] for key in document.keys() - {kind, "name", "states", "rule"}]
    if kind == "energies":
        parts += [document[kind], "beta" * ("beta" not in document)]
        for state in document[kind]:
            if state.lower() in ("beta", "kt", "kbt", "temperature"):
                notes.add(
                    f"{state} was read as a state; the key beta, above the first table, sets β"
                )
    else:
        for table in document[kind]:
            parts += [value for key, value in table.items() if key.lower() in ("rate", "counts")]
    used = set(_names_used([*parts, *overrides.values()]))
    defined = [*document.get("parameters", {}), *document.get("protocols", {})]
    idle = [key for key in defined if not names_in(key) <= used]
    for key in idle:
        if key in overrides:
            raise InputError(f"no formula uses the parameter {key}")
        if key.lower() in _KINDS[kind] and key.lower() not in document:
            notes.warn(
                f"no formula uses the parameter {key}; to set {key.lower()}, put it above the "
                "first table"
            )
    if idle:
        notes.add(f"no formula uses {listed(idle)}, so the model does not depend on that")


def _values(formulas: object, names: Names) -> Any:
    if isinstance(formulas, list):
        return [evaluate(formula, names) for formula in formulas]
    return evaluate(formulas, names)


def _protocol(table: object, names: Names) -> Protocol:
    kind = next(
        (str(v).lower() for k, v in _typed(table, dict, "it").items() if k.lower() == "kind"), None
    )
    if kind not in MAKERS:
        raise checks.unknown("kind", kind, MAKERS)
    arguments = inspect.signature(MAKERS[kind]).parameters
    needed = [key for key, argument in arguments.items() if argument.default is argument.empty]
    given = _keys(table, ["kind", *needed], arguments)
    del given["kind"]
    return MAKERS[kind](
        **{k: checks.flag(k, v) if k == "periodic" else _values(v, names) for k, v in given.items()}
    )


def _network(document: dict[str, Any], names: Names, **labels: Any) -> Network:
    transitions = []
    for number, table in enumerate(_typed(document["transitions"], list, "transitions"), 1):
        with reworded(f"transition {number}: "):
            given = _keys(table, ("from", "to", "rate"), ("channel", "name", "counts", "reverse"))
            for key in given.keys() - {"rate", "counts"}:
                if isinstance(given[key], list | dict):
                    raise InputError(f"{key} must be one name, not {given[key]!r}")
            counts = _typed(given.pop("counts", {}), dict, "counts")
            counts = {key: evaluate(formula, names) for key, formula in counts.items()}
            ends, rate = (given.pop("from"), given.pop("to")), evaluate(given.pop("rate"), names)
            transitions.append(Transition(*ends, rate, counts=counts, **given))
    states = _typed(document["states"], list, "states") if "states" in document else None
    network = Network(transitions, labels=states, **labels)
    check_spelling(network.labels, edges_of(network))
    return network


def _jump(table: object, names: Names) -> Jump:
    """After a wildcard, a formula may use the levels n0 to n3 of the pattern's sites."""
    given = _keys(table, ("before", "after", "rate"), ("at", "along", "channel", "name"))
    for key in ("channel", "name"):
        _typed(given.get(key, ""), str, key)
    formulas, before = given.pop("rate"), given["before"]
    levels = (
        [f"n{k}" for k in range(len(before))] if isinstance(before, str) and ANY in before else []
    )
    if not (used := set(_names_used(formulas)) & set(levels)):
        return Jump(rate=_values(formulas, names), **given)
    for name in used & names.keys():
        raise InputError(f"{name} is the level of a site here, so rename the parameter")

    def rate(pattern: str) -> Any:
        return _values(formulas, {**names, **dict(zip(levels, map(float, pattern), strict=True))})

    return Jump(rate=rate, **given)


def _chain(document: dict[str, Any], names: Names, **labels: Any) -> Chain | Lattice:
    jumps = []
    for number, table in enumerate(_typed(document["jumps"], list, "jumps"), 1):
        with reworded(f"jump {number}: "):
            jumps.append(_jump(table, names))
    given = {key: document[key] for key in _KINDS["jumps"] if key in document}
    given |= {key: _values(given[key], names) for key in given.keys() & _SIZES}
    if "length" not in given and "shape" not in given:
        raise InputError(
            "length is missing, or shape for a lattice; it must stand above the first table"
        )
    chain, lattice = (
        given.keys() & {"length", "ring"},
        given.keys() & {"shape", "periodic", "links"},
    )
    if chain and lattice:
        raise InputError(
            f"{min(chain)} belongs to a chain and {min(lattice)} to a lattice; give one"
        )
    return (Chain if chain else Lattice)(jumps=jumps, **given, **labels)


def _thermal(document: dict[str, Any], names: Names, **labels: Any) -> Network:
    energies = {}
    for state, formula in _typed(document["energies"], dict, "energies").items():
        with reworded(f"the energy of {state}: "):
            if state in _KINDS["energies"]:
                raise InputError("that is no state; it must stand above the first table")
            energies[state] = evaluate(formula, names)
    links = None
    if "links" in document:
        rows = [_typed(link, list, "a link") for link in _typed(document["links"], list, "links")]
        links = [[*link[:2], *_values(link[2:], names)] for link in rows]
    beta: Any = evaluate(document.get("beta", names.get("beta", 1.0)), names)
    rule = _typed(document.get("rule", "symmetric"), str, "rule")
    return Network.from_energies(
        list(energies.values()), links, beta=beta, rule=rule, labels=list(energies), **labels
    )
