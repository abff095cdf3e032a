"""Real runs under mpiexec. With TILTSPEC_REQUIRE_MPI set, a missing SLEPc is a failure."""

import json
import sys

import pytest

from tests.mpi.launching import launch, require_slepc, scenario

pytestmark = pytest.mark.mpi


@pytest.fixture(autouse=True)
def _slepc():
    require_slepc()


def command(ranks, line):
    return launch(ranks, "tiltspec", *line.split())


@pytest.mark.parametrize("ranks", [1, 2, 3, 4])
def test_slepc_is_right(ranks):
    # Four ranks crawl on two cores, so they are held to ARPACK alone.
    longer = ["references", "hard_slopes"] * (ranks < 4) + ["tensor_start"] * (ranks == 3)
    scenario(ranks, "kernel", "against_arpack", "assembly", *longer)


@pytest.mark.parametrize("ranks", [1, 2, 3, 4])
def test_work_spreads_and_shared_errors_raise(ranks):
    scenario(ranks, "shared_errors", "spreading")


@pytest.mark.parametrize("ranks", [1, 3])
def test_networks_and_diffusions(ranks):
    scenario(ranks, "networks", "diffusions", "sectors")


@pytest.mark.parametrize(
    "line", ["scgf pump --lam 0:1:5", "scgf pump --lam 0,1 --method slepc", "cumulants pump"]
)
def test_one_result_is_saved(line, tmp_path):
    done = command(2, f"{line} --out {tmp_path}/r.json")
    assert done.returncode == 0, done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["r.json"]


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_agree_on_the_question_and_its_output(ranks):
    scenario(ranks, "different_questions", "long_messages", "troubled_output")


@pytest.mark.parametrize("question", ["scgf", "cumulants"])
def test_ranks_with_different_commands_are_refused(question):
    other = f": -n 1 {sys.executable} -m tiltspec {question} asep L=5"
    done = command(1, f"scgf asep L=4 {other}")
    assert (done.returncode, done.stdout, done.stderr.count("different questions")) == (2, "", 1)


def test_ranks_can_be_told_to_work_alone(monkeypatch):
    monkeypatch.setenv("TILTSPEC_MPI", "0")
    line = "scgf asep depth=0 --lam 0.3 --method slepc"
    done = command(1, f"{line} L=4 : -n 1 {sys.executable} -m tiltspec {line} L=8")
    assert (done.returncode, done.stdout.count("yes")) == (0, 2), done.stderr
    assert "-0.10564190288" in done.stdout


@pytest.mark.parametrize("name", ["PALS_RANKID", "PMIX_RANK"])
def test_mpi_tells_the_size_that_a_launcher_does_not(name, tmp_path):
    (tmp_path / "disguised.py").write_text(
        "import os\nfrom mpi4py import MPI\nfrom tiltspec.cli import main\n"
        "del os.environ['OMPI_COMM_WORLD_RANK']\n"
        f"os.environ['{name}'] = str(MPI.COMM_WORLD.rank)\nmain()\n"
    )
    line = "scgf asep L=8 depth=0 --lam 0.3 --method slepc --json"
    done = launch(2, "mpi4py", str(tmp_path / "disguised.py"), *line.split())
    assert json.loads(done.stdout)["settings"]["ranks"] == 2


def test_a_long_sweep_does_not_grow():
    scenario(2, "long_sweep")


def test_a_petsc_that_the_caller_started_keeps_its_options():
    assert "column vectors (ncv): 9" in scenario(2, "own_petsc")


def test_a_communicator_of_some_ranks():
    scenario(3, "some_ranks_only")


@pytest.mark.parametrize(
    ("name", "status", "message"),
    [("fault_in_a_product", 1, "the bit flipped"), ("bad_input_on_one_rank", 2, "'curent'")],
)
def test_an_error_on_one_rank_ends_the_job(name, status, message):
    done = launch(2, "tests.mpi.scenarios", name, seconds=60)
    assert done.returncode == status
    assert "error on rank 1" in done.stderr
    assert message in done.stderr


def test_one_rank_prints_and_petscs_options_pass_through(tmp_path):
    line = f"scgf asep L=12 depth=0 --lam 0.3 --method slepc --json --plot {tmp_path}/g.png"
    done = command(3, f"{line} -eps_ncv 7 -eps_monitor -eps_view")
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["g"] == pytest.approx([-0.11149537719054667])
    assert "EPS nconv" in done.stderr
    assert "column vectors (ncv): 7" in done.stderr
    assert (tmp_path / "g.png").exists()


def test_one_rank_warns():
    done = command(2, "scgf asep L=10 --periods 3 --lam 0.9 --method tilted --samples 500")
    assert done.returncode == 0
    assert (done.stdout.count("trusted"), done.stderr.count("tiltspec: warning")) == (1, 1)


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("L=4 alhpa=1", 2, "did you mean 'alpha'"),
        ("L=9 depth=0 --method slepc -eps_type nonsense", 2, "nonsense"),
        ("L=12 depth=0 --lam 5 --method slepc --max-products 200", 1, "--max-products"),
    ],
)
def test_the_command_fails_with_one_message(line, status, message):
    done = command(2, f"scgf asep {line}")
    assert (done.returncode, done.stderr.count("tiltspec: error")) == (status, 1)
    assert message in done.stderr
    assert "Traceback" not in done.stderr
