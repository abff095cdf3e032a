import sys

import numpy as np
import pytest

from spectral.operators.bonds import Bonds
from spectral.operators.partition import Partition, halo_estimate
from tiltspec import asep
from tiltspec.cli.entry import run
from tiltspec.request import tilt_for

LINE = ["scgf", "asep", "L=4", "--lam", "0.1"]


@pytest.fixture
def _no_mpi(monkeypatch):
    for name in ("mpi4py", "mpi4py.MPI", "petsc4py", "slepc4py"):
        monkeypatch.setitem(sys.modules, name, None)


@pytest.mark.usefixtures("_no_mpi")
def test_asking_for_slepc_says_how_to_install_it(capsys):
    assert run(LINE) == 0
    assert run([*LINE, "--method", "slepc"]) == 2
    assert "scripts/setup-mpi" in capsys.readouterr().err


@pytest.mark.usefixtures("_no_mpi")
def test_ranks_without_mpi_do_not_each_run_the_job(capsys, monkeypatch):
    monkeypatch.setenv("PMI_SIZE", "2")
    for rank, messages in (("0", 1), ("1", 0)):
        monkeypatch.setenv("PMI_RANK", rank)
        assert run(LINE) == 2
        out, err = capsys.readouterr()
        assert (out, err.count("mpi4py, which did not load")) == ("", messages)


def test_petscs_options_need_slepc(capsys):
    assert run([*LINE, "-eps_monitor"]) == 2
    assert "needs --method slepc" in capsys.readouterr().err


@pytest.mark.parametrize("ranks", [2, 3, 7, 64])
def test_shares_are_even_and_halos_within_the_estimate(ranks):
    bonds, partition = Bonds.of(tilt_for(asep(26), "activity")), Partition(26, ranks)
    shares = [partition.blocks(rank) for rank in range(ranks)]
    assert sorted(np.concatenate(shares)) == list(range(1 << 14))
    assert np.ptp([len(share) for share in shares]) <= 1
    halos = [len(partition.halo(bonds, rank)[1]) / (2 * len(shares[rank])) for rank in range(ranks)]
    assert max(halos) <= halo_estimate(ranks)
