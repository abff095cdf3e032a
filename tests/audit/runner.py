"""Plans the calls, and makes them."""

import multiprocessing
import time
import traceback
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import tiltspec
from tests.audit.families import FAMILIES
from tests.audit.limit import OutOfTime, cpu_limit
from tests.audit.oracles.precision import OracleError
from tests.audit.questions import QUESTIONS, Named
from tests.audit.verdicts import verdict_on


def plan(calls, seed, families=tuple(FAMILIES)):
    """Names of calls, as family/seed/index. A shorter plan is the start of a longer one."""
    places = [(k / FAMILIES[name].share, name, k) for name in families for k in range(calls)]
    return [f"{name}/{seed}/{k}" for _, name, k in sorted(places)[:calls]]


def drawn(call):
    """The question, the case and the generator, which depend on the call's name alone."""
    name, seed, index = call.split("/")
    family = FAMILIES[name]
    rng = np.random.default_rng([zlib.crc32(name.encode()), int(seed), int(index)])
    question = family.questions[int(index) % len(family.questions)]
    return question, family.draw(rng, question), rng


class _NoAnswer(Exception):
    """The product did not return. The arguments are the outcome and the reason."""


def _ask(case, record, limit, function, *args, **options):
    def resolved(value):
        if isinstance(value, list):
            return [resolved(each) for each in value]
        return observables.get(value.name, value.name) if isinstance(value, Named) else value

    observables = {}
    shown = [*map(repr, resolved(list(args))), *(f"{k}={v!r}" for k, v in options.items())]
    record["asked"], start = f"{function}({', '.join(['model', *shown])})", time.process_time()
    try:
        with warnings.catch_warnings(), cpu_limit(limit), case.within():
            warnings.simplefilter("ignore")
            model, observables = case.build()
            found = getattr(tiltspec, function)(
                model, *resolved(list(args)), **options, progress=False
            )
    except OutOfTime:
        raise _NoAnswer("slow", f"stopped after {limit:g} s of CPU") from None
    except tiltspec.TiltspecError as error:
        raise _NoAnswer("refused", f"{type(error).__name__}: {error}") from None
    except Exception:
        raise _NoAnswer("wrong", traceback.format_exc(limit=-3)) from None
    finally:
        record["product_seconds"] = round(time.process_time() - start, 3)
    record["message"] = next(filter(None, found.doubts), "")
    return found


def run_one(call, limit):
    """The record of one call. A mistake in the audit itself raises."""
    start = time.process_time()
    question, case, rng = drawn(call)
    record = {"call": call, "family": call.split("/")[0], "question": question, "about": case.about}
    try:
        claims = QUESTIONS[question](case, rng, partial(_ask, case, record, limit))
        record |= verdict_on(claims, case.oracle.precisions)
    except _NoAnswer as stop:
        record["outcome"], record["message"] = stop.args
    except OracleError as error:
        record["outcome"], record["message"] = "undecided", str(error)
    except Exception as error:
        error.add_note(f"in the audit's call {call}")
        raise
    return record | {"seconds": round(time.process_time() - start, 3)}


def run(calls, limit, workers=1):
    """Yields the records, in order."""
    each = partial(run_one, limit=limit)
    with threadpool_limits(1, "blas"):  # A waiting thread spins, which would count as CPU time.
        if workers == 1:
            yield from map(each, calls)
        else:
            with ProcessPoolExecutor(workers, multiprocessing.get_context("fork")) as pool:
                yield from pool.map(each, calls)
