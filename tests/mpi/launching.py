"""Starting mpiexec. With TILTSPEC_REQUIRE_MPI set, a missing SLEPc is a failure."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

# Open MPI otherwise refuses root, as in a container, and more ranks than cores.
PERMISSIONS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_mpi_yield_when_idle": "1",  # A rank that spins would starve the one it waits for.
}


def require_slepc():
    if not (shutil.which("mpiexec") and find_spec("slepc4py")):
        verdict = pytest.fail if os.environ.get("TILTSPEC_REQUIRE_MPI") else pytest.skip
        verdict("needs mpiexec and SLEPc: run scripts/setup-mpi test")


def launch(ranks, *arguments, seconds=240):
    line = ["mpiexec", "-n", str(ranks), sys.executable, "-m", *arguments]
    # `timeout` stops mpiexec gently, so that it takes its ranks with it.
    done = subprocess.run(
        ["timeout", "-k", "5", str(seconds), *line],
        env=os.environ | PERMISSIONS,
        cwd=Path(__file__).parents[2],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    assert done.returncode not in (124, 137), f"it hung\n{done.stderr}"
    return done


def scenario(ranks, *names):
    done = launch(ranks, "mpi4py", "-m", "tests.mpi.scenarios", *names)
    assert (done.returncode, done.stdout[-9:]) == (0, "finished\n"), done.stderr
    return done.stdout
