"""Programs that test_ranks.py runs under mpiexec: `python -m tests.mpi.scenarios NAME...`."""

import errno
import os
import sys
import tempfile
import warnings
from pathlib import Path
from unittest.mock import patch

import numba
import numpy as np
import psutil
import pytest
from mpi4py import MPI

from spectral.kinds.registry import tilt_for
from spectral.operators.local.distributed import DistributedOperator, Shard
from spectral.runtime import team as teams
from tests import oracles
from tests.large.checks import PRODUCT_SIZES, check_method
from tests.products import Product
from tiltspec import (
    Chain,
    ConvergenceError,
    Diffusion,
    InputError,
    Jump,
    Network,
    Observable,
    Protocol,
    TooLargeError,
    asep,
    contact,
    distribution,
    glauber,
    rate_function,
    ring,
    scgf,
    simulate,
    tasep,
    tilted_matrix,
    tilted_petsc_matrix,
)
from tiltspec.methods.registry import method_named
from tiltspec.storage import journal
from tiltspec.storage.atomic import write_error
from tiltspec.storage.claim import claimed

WORLD = MPI.COMM_WORLD


def same_everywhere(values):
    return all(theirs == values.tolist() for theirs in WORLD.allgather(values.tolist()))


def kernel():
    rules = [Jump("10", "01", 1.3), Jump("0", "1", 0.4), Jump("11", "00", 0.7), Jump("01", "11", 2)]
    with teams.together() as team:
        for length in (1, 2, 5, 7, 8, 11, 17):
            for chain in (Chain(length, rules), asep(length, depth=0)):
                tilt, x = tilt_for(chain, "activity"), np.random.default_rng(0).random(1 << length)
                row = tilt.coefficients(0.3, np.zeros(1))[0]
                operator = DistributedOperator(tilt.structure, Shard(team, length))
                mine, matrix = operator.indices(), tilted_matrix(chain, "activity", 0.3)
                assert sorted(np.concatenate(team.gather(mine))) == list(range(1 << length))
                assert np.allclose(operator.apply(row, x[mine]), (matrix @ x)[mine], 0, 1e-12)
                image = operator.transposed.apply(row, x[mine])
                assert np.allclose(image, (matrix.T @ x)[mine], 0, 1e-12)
        assert len(mine) <= 1.04 * 2**17 / team.size
        assert team.size == 1 or len(mine) + len(operator._exchange.halo) < 0.8 * 2**17


def tensor_start():
    """On three ranks, two hold none of the shorter chain. The jam needs a barrier."""
    jam = asep(12, depth=0, q0=0.3, alpha=0.9, beta=0.5, gamma=0.1, delta=0.3)
    lam, g = map(float, oracles.open_tasep_series(5, 2e-5))
    with patch("spectral.solvers.exact.tensor_start.SHORTEST", 2):
        short = scgf(tasep(5), "current", lam, method="slepc")
        both = scgf(jam, "entropy-flow", [0.2, 0.8], method="slepc")
    assert abs(short.g - g) <= short.error < 1e-10
    assert abs(both.g[0] - both.g[1]) <= both.error.sum() < 1e-10
    assert {point["route"] for point in (*short.diagnostics, *both.diagnostics)} == {"bracket"}
    assert same_everywhere(both.g)


def sectors():
    """On three ranks, one holds none of the shortest ring. The contact process has classes."""
    drive = Protocol.sine(1, 0.5, period=2)
    driven = Chain(
        7,
        [Jump("10", "01", drive), Jump("20", "02", 1), Jump("12", "21", 1)],
        levels=3,
        ring=True,
        particles=[2, 1],
    )
    cases = [(tasep(4, ring=True), {}), (tasep(14, ring=True), {"derivative": True}), (driven, {})]
    cases += [(glauber(8), {"time": 1, "initial": "00101111"}), (contact(7, ring=True), {})]
    for model, options in cases:
        theirs = scgf(model, "activity", 0.3, method="arpack", **options)
        with patch("spectral.kinds.lattice.kind.FEW_TRANSITIONS", 0):
            ours = scgf(model, "activity", 0.3, method="slepc", **options)
        assert abs(ours.g - theirs.g) <= ours.error + theirs.error < 1e-7, model
    ring = tasep(18, ring=True)
    whole, part = (scgf(ring, "current", 0.1, method=m, vectors=True) for m in ("arpack", "slepc"))
    assert np.allclose(part.right[0], whole.right[0][part.indices], 1e-6, 0)


def networks():
    driven = oracles.random_network(7, 1, driven=True)
    circle = Network([(k, (k + 1) % 200, 1) for k in range(200)])
    split = Network([("a", "b", 2), ("b", "a", 2), ("b", "c", 1), ("c", "d", 1), ("d", "c", 1)])
    small = [oracles.random_network(size, 2) for size in (2, 3, 500)]
    for model in (*small, driven, circle, split, tasep(8, ring=True)):
        ours, theirs = (scgf(model, "activity", 0.4, method=m) for m in ("slepc", "arpack"))
        assert abs(ours.g - theirs.g) <= ours.error + theirs.error < 1e-8, model
    ours, theirs = (scgf(driven, "net", 0.4, time=2, method=m) for m in ("slepc", "arpack"))
    assert abs(ours.g - theirs.g) <= ours.error + theirs.error
    matrix = tilted_petsc_matrix(small[2], "entropy-flow", 0.3)
    (first, stop), (pointers, columns, values) = matrix.getOwnershipRange(), matrix.getValuesCSR()
    rows = tilted_matrix(small[2], "entropy-flow", 0.3)[first:stop]
    matrix.destroy()
    assert (pointers.tolist(), columns.tolist()) == (rows.indptr.tolist(), rows.indices.tolist())
    assert np.allclose(values, rows.data)


def large_network(method):
    check_method(method_named(method), Product(PRODUCT_SIZES))


def diffusions():
    for model in (ring(), ring(depth=0.5, period=1)):
        ours, theirs = (
            scgf(model, "current", 0.7, tol=1e-6, method=m) for m in ("slepc", "arpack")
        )
        assert abs(ours.g - theirs.g) <= ours.error + theirs.error
        assert same_everywhere(ours.g)
    together, alone = (
        simulate(ring(), "current", time=1, samples=99, seed=1, comm=c) for c in (WORLD, None)
    )
    assert together.values.tolist() == alone.values.tolist()


def references():
    for row in oracles.REFERENCE["asep_constant"] + oracles.REFERENCE["asep_floquet"][:3]:
        result = scgf(asep(**row["model"]), "entropy-flow", row["lam"], method="slepc")
        assert (np.abs(result.g - row["g"]) <= result.error).all(), (row, result.g, result.error)
        assert (result.error <= row["tolerance"]).all()
        assert result.trusted.all()
        assert same_everywhere(result.g)
    (row,) = oracles.REFERENCE["asep_finite_time"]
    result = scgf(asep(10), "entropy-flow", row["lam"][2], periods=10, method="slepc")
    assert abs(result.log_psi[0] - row["log_psi"][2]) <= result.log_psi_error[0] <= row["tolerance"]


def against_arpack():
    stepped = oracles.open_chain(8, 1.0, Protocol.steps([0.1, 2], [1, 0.5]))
    start = np.random.default_rng(0).dirichlet(np.ones(256))
    for chain, lams, options in [
        (asep(1, depth=0), [0, 0, 1], {}),
        (asep(2), [0, 1], {}),
        (asep(11, depth=0, alpha=0.3), [0, 0, 1, 5], {"derivative": True}),
        (stepped, [0.3], {"derivative": True}),
        (asep(8, depth=0), [0.3], {"time": 2, "derivative": True}),
        (stepped, [0.3], {"time": 4, "initial": start}),
        (asep(8, depth=0), [0.3], {"time": 1e5, "initial": "empty"}),
    ]:
        ours = scgf(chain, "entropy-flow", lams, method="slepc", **options)
        theirs = scgf(chain, "entropy-flow", lams, method="arpack", **options)
        assert (np.abs(ours.g - theirs.g) <= ours.error + theirs.error).all()
        assert ours.error.max() < 1e-8
        if ours.slope is not None:
            assert (
                np.abs(ours.slope - theirs.slope) <= ours.slope_error + theirs.slope_error
            ).all()
    question = (asep(9, depth=0), "current", 0.3)
    ours, theirs = (scgf(*question, method=method, vectors=True) for method in ("slepc", "arpack"))
    assert np.allclose(ours.right, theirs.right[:, ours.indices], 1e-7, 0)
    assert np.allclose(ours.left, theirs.left[:, ours.indices], 1e-7, 0)


def hard_slopes():
    rules = [Jump("0", "1", [1e-20, 1, 2, 3]), Jump("1", "0", [3e-20, 1, 1, 1])]
    slow = scgf(Chain(4, rules), "time:0", 0, derivative=True, vectors=True, method="slepc")
    assert abs(slow.slope[0] - 0.25) <= slow.slope_error[0] < 1e-6
    contact = Chain(9, [Jump("10", "11", 1.75), Jump("01", "11", 1.75), Jump("1", "0", 1)])
    dying = scgf(contact, "activity", -0.1, derivative=True, method="slepc")
    assert abs(dying.g[0]) <= dying.error[0] < 1e-8
    assert abs(dying.slope[0]) <= dying.slope_error[0]


def spreading():
    question = (asep(8, depth=0), "entropy-flow", np.linspace(0, 1, 3))
    alone, shared = scgf(*question), scgf(*question, comm=WORLD)
    assert shared.method == "arpack"
    assert shared.lam.tolist() == alone.lam.tolist()
    assert (np.abs(shared.g - alone.g) <= shared.error + alone.error).all()
    assert same_everywhere(shared.g)
    assert rate_function(*question[:2], x=[-0.2, 0.2], comm=WORLD).x.tolist() == [-0.2, 0.2]
    large = scgf(asep(20, depth=0), "current", 0.1, time=0.01, comm=WORLD)
    assert large.method == ("slepc" if WORLD.size > 1 else "arpack")

    sampling = {"time": 2, "samples": 1001, "method": "tilted"}
    shared = scgf(asep(20), "current", 0.1, comm=WORLD, **sampling)
    assert shared.g == scgf(asep(20), "current", 0.1, seed=shared.seed, **sampling).g
    assert same_everywhere(shared.g)
    assert len(simulate(asep(20), "activity", time=50, samples=2, seed=1, comm=WORLD).values) == 2

    walkers = {"time": 2, "samples": 200, "populations": 4 + WORLD.size % 2, "seed": 1}
    for method in ("cloning", "guided"):
        shared = scgf(asep(20), "current", 0.1, method=method, comm=WORLD, **walkers)
        assert shared.g == scgf(asep(20), "current", 0.1, method=method, **walkers).g
    question = (asep(30), "current", [0.1, 0.2, 0.3])
    assert (scgf(*question, time=1, comm=WORLD).g == scgf(*question, time=1).g).all()

    before = numba.get_num_threads()
    with teams.together():
        cores = set().union(*WORLD.allgather(os.sched_getaffinity(0)))
        assert WORLD.allreduce(numba.get_num_threads()) <= max(len(cores), WORLD.size)
    assert numba.get_num_threads() == before


def shared_errors():
    """An error that every rank has is an ordinary exception, and the job goes on."""
    from petsc4py import PETSc

    with pytest.raises(InputError, match="one-way"):
        scgf(asep(4, gamma=0), "entropy-flow", 0.1, method="slepc")
    for method in ("slepc", "arpack"):
        with pytest.raises(ConvergenceError, match="at λ = 2") as failure:
            scgf(asep(8), "entropy-flow", [0.5, 2], method=method, comm=WORLD, max_products=12_000)
        assert failure.value.partial.g[0] == pytest.approx(-0.350844375881579)
    if np.dtype(PETSc.IntType).itemsize == 4:
        with pytest.raises(TooLargeError, match="32-bit indices"):
            scgf(asep(31, depth=0), "entropy-flow", 0.3, method="slepc")
    with pytest.raises(TooLargeError, match="memory"):
        scgf(asep(50, depth=0), "entropy-flow", 0.3, time=1, method="slepc")
    with pytest.raises(InputError, match="communicator"):
        scgf(asep(4), "current", 0.1, comm="world")


def different_questions():
    """Only the last rank is the odd one out. All refuse, and the job goes on."""
    odd = int(WORLD.rank == WORLD.size - 1)
    rates = np.ones(300)
    rates[123] += 1e-12 * odd
    circle = Network([(k, (k + 1) % 300, rate) for k, rate in enumerate(rates)])
    counted = Observable("x", jump=lambda move: 1 + odd)
    driven = Network([(0, 1, Protocol(lambda t: 2 + np.sin(t + odd), period=2 * np.pi)), (1, 0, 1)])
    drifting = Diffusion((0, 1), drift=lambda x: 1 + odd + 0 * x, ends="periodic")
    chain, short = asep(4, depth=0), {"time": 1, "comm": WORLD}
    start = np.roll(np.arange(16) / 120, odd)
    for cause, ask in [
        (r"L \(4 and 5\)", lambda: scgf(asep(4 + odd), "current", [0.1, 0.2], comm=WORLD)),
        ("parameter L", lambda: scgf(asep(4 + odd), "current", 0.1, method="slepc")),
        ("the model", lambda: scgf(circle, "activity", 0.1, comm=WORLD)),
        ("the model", lambda: rate_function(driven, "activity", lam=0.1, comm=WORLD)),
        ("the model", lambda: simulate(drifting, "current", **short)),
        ("observable counts", lambda: scgf(chain, counted, 0.1, comm=WORLD)),
        ("observable", lambda: distribution(chain, ["current", "activity"][odd], **short)),
        ("lam", lambda: scgf(chain, "current", np.linspace(0, 1, 99 + odd), comm=WORLD)),
        ("lam", lambda: tilted_petsc_matrix(chain, "current", odd)),
        ("method", lambda: scgf(chain, "current", 0.1, method=["slepc", "mps"][odd], **short)),
        ("initial", lambda: scgf(chain, "current", 0.1, initial=start, **short)),
        ("seed", lambda: simulate(chain, "current", seed=odd, **short)),
        ("out", lambda: simulate(chain, "current", out=["r.json", None][odd], **short)),
        ("function called", lambda: [simulate, distribution][odd](chain, "current", **short)),
    ]:
        with pytest.raises(InputError, match=f"different questions.* differ in [^;]*{cause}"):
            ask()
    flip = Network([("a", "b", 1), ("b", "a", 1)], name=f"copy {odd}")
    lams = [[0, 1], np.array([0.0, 1.0])][odd]
    found = scgf(flip, "activity", lams, comm=WORLD, progress=[None, False][odd])
    assert found.g == pytest.approx([0, np.e - 1])
    apart = scgf(flip, "activity", odd, method="slepc", comm=MPI.COMM_SELF)
    assert apart.g == pytest.approx(np.expm1(odd))


def long_messages():
    def item(rank):
        return np.random.default_rng(rank).bytes(rank * 2345)

    before, teams._LONGEST_MESSAGE = teams._LONGEST_MESSAGE, 1000

    class Counted(MPI.Intracomm):
        def Allgatherv(self, mine, whole):
            assert len(whole[0]) <= 1000
            super().Allgatherv(mine, whole)

        def Bcast(self, part, root):
            assert len(part) <= 1000
            super().Bcast(part, root)

    with teams.together() as team:
        team.comm = Counted(team.comm)
        assert team.gather(item(team.rank)) == [item(rank) for rank in range(team.size)]
        assert team.gather(team.rank) == list(range(team.size))
    teams._LONGEST_MESSAGE = before


def troubled_output():
    """A name that is taken, or a disk that fills, is an ordinary exception on every rank."""

    def ask(method):
        return scgf(asep(4, depth=0), "current", [0.1, 0.2], method=method, comm=WORLD, out=out)

    def full(*_, **__):
        raise write_error(out, OSError(errno.ENOSPC, ""))

    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        out = Path(WORLD.bcast(folder), "r.json")
        with claimed(out if WORLD.rank == 1 else Path(folder, "other.json")):
            WORLD.Barrier()
            with pytest.raises(InputError, match="another run"):
                ask("arpack")
        for place, name in ((journal.Journal, "record"), (journal, "save")):
            patch.setattr(place, name, full)
            for method in ("arpack", "slepc"):
                out = out.with_name(f"{name}-{method}.json")
                WORLD.Barrier()
                with pytest.raises(OSError, match="disk is full") as failure:
                    ask(method)
                assert failure.value.result.lam[0] == 0.1
            patch.undo()


def assembly():
    for length in (1, 9):
        question = (asep(length, depth=0), "entropy-flow", 0.3)
        matrix = tilted_petsc_matrix(*question)
        first, stop = matrix.getOwnershipRange()
        assert stop - first <= -(-(1 << length) // WORLD.size)
        x, y = matrix.createVecs()
        x.array[:] = np.cos(np.arange(first, stop))
        matrix.mult(x, y)
        expected = tilted_matrix(*question) @ np.cos(np.arange(1 << length))
        assert np.allclose(y.array, expected[first:stop], 0, 1e-13)
        for thing in (x, y, matrix):
            thing.destroy()


def long_sweep():
    def sweep(count):
        scgf(asep(15, depth=0), "entropy-flow", np.linspace(0, 1, count), method="slepc", tol=1e-5)
        return psutil.Process().memory_info().rss

    before = sweep(20)
    # One vector leaked for each point would be 25 MiB on two ranks.
    assert sweep(200) - before < 4 << 20


def own_petsc():
    import slepc4py

    slepc4py.init(["program", "-eps_ncv", "9", "-eps_view"])
    from petsc4py import PETSc

    result = scgf(asep(8, depth=0), "entropy-flow", 0.3, method="slepc", comm=PETSc.COMM_WORLD)
    assert result.g[0] == pytest.approx(-0.1056419028847996)


def some_ranks_only():
    part = WORLD.Split(WORLD.rank > 0)
    if WORLD.rank > 0:
        result = scgf(asep(8, depth=0), "entropy-flow", 0.3, method="slepc", comm=part)
        assert result.g[0] == pytest.approx(-0.1056419028847996)
        assert result.settings["ranks"] == WORLD.size - 1


def fault_in_a_product():
    teams.PATIENCE = 1.0
    compute, calls = DistributedOperator._compute, iter(range(10**9))

    def faulty(*arguments):
        if WORLD.rank == 1 and next(calls) == 200:
            raise RuntimeError("the bit flipped")
        compute(*arguments)

    DistributedOperator._compute = faulty
    scgf(asep(12, depth=0), "entropy-flow", 0.3, method="slepc")


def bad_input_on_one_rank():
    teams.PATIENCE = 1.0
    scgf(asep(8), "current" if WORLD.rank == 0 else "curent", [0.1, 0.2], comm=WORLD)


if __name__ == "__main__":
    warnings.filterwarnings("error", category=UserWarning)
    for name in sys.argv[1:]:
        function, *arguments = name.split(":")
        globals()[function](*arguments)
    if WORLD.gather(None):
        print("finished")
