import inspect
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from sampling.estimators import tilted
from spectral.kinds.registry import builtin_models
from tiltspec.cli import parsing
from tiltspec.cli.entry import run

SAMPLES = Path(__file__).with_name("samples")


@pytest.fixture
def command(capsys):
    def call(line):
        status = run(line.split())
        return (status, *capsys.readouterr())

    return call


def strict(text):
    return json.loads(text, parse_constant=lambda token: pytest.fail(f"{token} in the JSON"))


def test_the_table(command):
    status, out, err = command("scgf asep L=8 depth=0 --lam -0.5,0.1")
    assert (status, err) == (0, "")
    assert "long-time limit, method arpack" in out
    header, first, _ = (line.split() for line in out.splitlines() if not line.startswith("#"))
    assert header == ["lam", "g", "error", "trusted"]
    assert abs(float(first[1]) - 0.4110402277021972) <= float(first[2])


def test_json_in_the_long_time_limit(command):
    status, out, _ = command("scgf asep L=8 period=2π --lam 0:1:3 --json")
    found = strict(out)
    assert (status, found["method"], found["lam"]) == (0, "arpack", [0, 0.5, 1])
    assert found["g"] == pytest.approx([0, -0.350844375881579, 0], abs=1e-8)
    assert found["trusted"] == [True] * 3
    assert found["time"] is None
    assert "log_psi" not in found


def test_an_untrusted_point_warns_and_still_answers(command):
    line = (
        "scgf asep L=10 --periods 10 --lam 0.02,0.9 --method tilted --samples 2e3 --seed 1 --json"
    )
    status, out, err = command(line)
    found = strict(out)
    assert (status, found["trusted"], found["seed"]) == (0, [True, False], 1)
    assert found["log_psi"][0] == pytest.approx(-3.011, abs=0.03)
    assert err.startswith("tiltspec: warning: 1 of 2 points untrusted")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("scgf asep L=4 alhpa=1", "did you mean 'alpha'"),
        ("scgf asep l=4", "did you mean 'L'"),
        ("scgf asep L=4 L=5", "given twice"),
        ("scgf asep L 4", "write name=value"),
        ("scgf asep L=4 p=__import__('os')", "not a number"),
        ("scgf asep L=4 p=-1", "p is negative"),
        ("scgf asep L=4 p=nan", "p must be finite"),
        ("scgf asep L=4 depth=2", "negative at t"),
        ("scgf asep L=4 gamma=0", "one-way"),
        ("scgf aspe", "did you mean 'asep'"),
        ("scgf", "MODEL"),
        ("scfg asep", "scfg"),
        ("scgf asep L=4 --lam 0:1", "start:stop:count"),
        ("scgf asep L=4 --lam 0,,1", "not a number"),
        ("scgf asep L=4 --lamb 0", "--lam"),
        ("scgf asep L=60 --lam 0.3 --method arpack", "EiB of memory"),
        ("scgf asep L=8 --lam 5", "too stiff"),
        ("scgf asep --lam 0.1 --periods 1 --method tilted --tau 0.01", "negative probability"),
        ("scgf asep L=4 --plot nowhere/g.png", "no folder"),
        ("scgf asep L=4 --plot g.doc", "picture format"),
        ("validate --lam 0.1", "name a MODEL"),
        ("validate asep L=4 --tau 0.01", "finite time"),
        ("scgf asep L=4 --method mps --seed 1", "does not take seed"),
        ("scgf asep --method guided --time 1 --horizon 5", "horizon"),
        ("scgf asep --lam 5", "too stiff"),
        ("scgf asep --lam 5 --method guided", "too stiff"),
    ],
)
def test_bad_input_is_one_line_and_status_2(command, line, cause):
    status, out, err = command(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err


def test_a_failure_is_status_1_and_prints_what_finished(command):
    status, out, err = command("scgf asep L=8 --lam 0.5,2 --max-products 12000 --json")
    assert status == 1
    assert "--max-products" in err
    assert strict(out)["g"][0] == pytest.approx(-0.350844375881579)
    assert "at λ = 2" in strict(out)["failure"]


@pytest.mark.parametrize(
    "line",
    [
        "scgf asep L=3 --derivative --time 2 --initial 0.1,0.5,1",
        "rate asep L=3 depth=0 --x -1:1:3",
        "simulate asep L=30 --periods 1 --observable current --initial empty --seed 1",
        "simulate tasep L=4 --time 2 --observable current --lam -1 --seed 1",
    ],
)
def test_each_question_prints_and_plots(command, line, tmp_path):
    status, out, err = command(f"{line} --plot {tmp_path}/out.png")
    assert (status, err) == (0, "")
    assert out.endswith("yes\n")
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")
    assert all(strict(command(f"{line} --json")[1])["trusted"])


def test_profiles_and_trajectories(command, tmp_path):
    status, out, _ = command("scgf asep L=3 depth=0 --lam 0,0.3 --profile")
    assert status == 0
    assert "method mps" in out
    assert out.splitlines()[-4].split() == ["site", "lam=0", "error", "lam=0.3", "error"]
    line = f"scgf asep L=5 --lam 0.3 --time 2 --samples 200 --seed 1 --spacetime {tmp_path}/t.png"
    found = strict(command(f"{line} --json")[1])
    assert found["method"] == "guided"
    assert len(found["trajectories"][0]["sites"][0]) == len(found["trajectories"][0]["times"])
    assert (tmp_path / "t.png").exists()


@pytest.mark.slow
def test_validate_passes(command):
    status, out, _ = command("validate --json")
    found = strict(out)
    assert (status, found["passed"]) == (0, True)
    assert {"agrees", "flagged"} == {row["verdict"] for row in found["rows"]}
    checked = {
        (row["method"], row["against"]) for row in found["rows"] if row["verdict"] == "agrees"
    }
    samplers = {
        (m, against) for m in ("tilted", "cloning", "guided") for against in ("arpack", "mps")
    }
    assert checked == samplers | {("mps", "arpack"), ("tilted", "1+τH")}


def test_validate_catches_a_biased_sampler(command, monkeypatch):
    def biased(lam, logs, values, honest=tilted.average):
        return honest(lam, 1.1 * logs, values)

    monkeypatch.setattr(tilted, "average", biased)
    status, out, err = command("validate asep L=6 --periods 2 --lam 0.1")
    assert status == 1
    assert "DISAGREES" in out
    assert "standard errors" in err


def test_validate_does_not_pass_when_it_checked_nothing(command):
    status, _, err = command("validate asep L=6 --periods 1 --samples 20 --tau 0.01")
    assert status == 1
    assert "nothing was checked" in err


@pytest.mark.parametrize("name", builtin_models())
def test_the_help_lists_the_real_defaults(command, name):
    (line,) = (
        line for line in command("--help")[1].splitlines() if f" {name}  " in line and "=" in line
    )
    shown = parsing.parameters([word for word in line.split() if "=" in word], text=False)
    defaults = {
        k: p.default for k, p in inspect.signature(builtin_models()[name]).parameters.items()
    }
    assert shown == {name: value for name, value in defaults.items() if value is not None}


def test_the_installed_command_survives_an_ascii_terminal():
    line = [sys.executable, "-m", "tiltspec", "scgf", "--help"]
    done = subprocess.run(
        line, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True
    )
    assert (done.returncode, done.stderr) == (0, b"")


@pytest.mark.parametrize(
    ("line", "field", "expected"),
    [
        ("scgf ising N=100 J=1.1 tf=2 --lam 0.5", "g", [0.8034062558]),
        ("scgf ising N=inf tf=0.2 --lam 0.5", "g", [0.9431010365]),
        ("rate ising N=inf --x 0", "rate", [0.5438869996]),
        (
            "distribution tasep L=1 --observable activity --time 1 --x 0",
            "probability",
            [0.36787944],
        ),
        (
            "cumulants tasep L=6 ring=true particles=2 --observable current --order 1",
            "cumulants",
            [1.6],
        ),
        (
            "joint pump depth=0 --observable time:full --observable current --lam 0,0",
            "mean",
            [0.6, 0],
        ),
        ("doob tasep L=1 --observable activity --lam 1", "g", 1.718281828),
        ("stationary pump depth=0", "probability", [0.4, 0.6]),
        ("gap pump depth=0", "gap", [5]),
        ("phase-line --r 100", "J", [1.000033335]),
        (f"scgf {SAMPLES}/motor.csv --observable activity --lam 0", "g", [0]),
        (f"gap {SAMPLES}/pump.toml mean=2", "gap", [6]),
    ],
)
def test_each_question_answers_saves_and_shows(command, line, field, expected, tmp_path):
    status, out, err = command(f"{line} --json --out {tmp_path}/r.json")
    assert (status, err) == (0, "")
    assert strict(out)[field] == pytest.approx(expected, abs=1e-6)
    assert strict(command(f"show {tmp_path}/r.json --json")[1]) == strict(out)
    assert "yes" in command(f"show {tmp_path}/r.json --out {tmp_path}/r.csv")[1]
    assert command(f"{line} --out {tmp_path}/r.json")[0] == 2


@pytest.mark.slow
def test_the_paper_draws_its_figures_beside_their_data(command, tmp_path):
    line = f"paper --out {tmp_path} --figures 3"
    assert command(line)[0] == 0
    made = {path.name: path.stat().st_mtime_ns for path in tmp_path.iterdir()}
    assert {
        "figure3.png",
        "figure3.pdf",
        "figure3-classical.csv",
        "figure3-classical-paths.csv",
    } < set(made)
    assert command(line)[0] == 0
    assert (tmp_path / "figure3-classical.json").stat().st_mtime_ns == made[
        "figure3-classical.json"
    ]
    assert "--overwrite" in command(f"{line} --full")[2]
