"""Small networks and chains. Most tilts are mild, and some strain the samplers' own checks."""

from tests.audit.families.chains import chain_case, open_chain
from tests.audit.families.driving import small_network, start_for
from tests.audit.families.networks import names_for, network_case, pick, signed
from tests.audit.oracles.constant import Constant
from tests.audit.oracles.evolution import Finite, Periodic

# Fewer than the defaults, since coverage is measured by many calls and not by precise ones.
_SAMPLES = {"tilted": 4000, "cloning": 400, "guided": 400}


def any_model(rng, question):
    endless = question in ("cloning", "guided") and rng.random() < 0.3
    when = {} if endless else {"time": rng.uniform(1, 4), "initial": "uniform"}
    if rng.random() < 0.25:
        lattice = open_chain(rng, int(rng.integers(2, 5)), rng.random() < 0.3)
        case = chain_case(rng, question, "open", lattice, **when)
    else:
        shape = pick(rng, "constant", "constant", "steps", "sines")
        jumps = small_network(rng, shape)
        if endless:
            oracle = (Periodic if jumps.period else Constant)(jumps, (60, 75))
        else:
            when["initial"] = start_for(rng, jumps.states, question)
            oracle = Finite(jumps, when["time"], when["initial"])
        case = network_case(shape, jumps, oracle, names_for(rng, jumps, question), 0.0, **when)
    case.lam = signed(rng, *pick(rng, (0.05, 0.5), (0.05, 0.5), (0.5, 1.2)))
    case.options = {"samples": _SAMPLES.get(question)}
    return case
