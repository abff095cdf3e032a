"""One `scgf` in a process of its own, from this checkout or an older commit.

The process runs this file as a script, so it imports nothing from `benchmarks`.
"""

from __future__ import annotations

import io
import json
import os
import resource
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numba

ROOT = Path(__file__).resolve().parents[1]
_THREAD_VARIABLES = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")


def has_commit(commit: str) -> bool:
    """False without git, in a shallow clone, and in a copy that has no history."""
    line = ["git", "cat-file", "-e", f"{commit}^{{commit}}"]
    try:
        return not subprocess.run(line, cwd=ROOT, capture_output=True).returncode
    except FileNotFoundError:
        return False


@contextmanager
def unpacked(commit: str) -> Iterator[Path]:
    """A temporary folder with the source at that commit."""
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        yield Path(folder).resolve()


def scgf(
    job: Mapping[str, Any], warm: Mapping[str, Any], source: Path = ROOT, timeout: float = 3600
) -> SimpleNamespace:
    """The result's `g`, `log_psi`, `trusted` and `doubts`, its `seconds`, and the `peak` in bytes.

    `job` has the arguments of `scgf`, with those of the built-in model `name` under "model". It
    first runs untimed with the changes in `warm`, to compile the kernels. The process gets the
    caller's threads.
    """
    line = [sys.executable, "-P", __file__, json.dumps([job, {**job, **warm}, str(source)])]
    threads = dict.fromkeys(_THREAD_VARIABLES, str(numba.get_num_threads()))
    environment = os.environ | threads | {"PYTHONPATH": str(source)}
    done = subprocess.run(line, env=environment, capture_output=True, text=True, timeout=timeout)
    if done.returncode:
        reason = done.stderr.strip().rpartition("\n")[2]
        raise ChildProcessError(f"status {done.returncode}: {reason}")
    return SimpleNamespace(**json.loads(done.stdout))


def _peak() -> int:
    """On Linux `ru_maxrss` starts from the parent's peak, which may be the larger."""
    if (status := Path("/proc/self/status")).exists():
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _main(job: dict[str, Any], warm: dict[str, Any], source: str) -> None:
    import tiltspec

    if not Path(tiltspec.__file__).is_relative_to(source):
        raise ImportError(f"tiltspec comes from {tiltspec.__file__}, and not from {source}")

    def solve(model: Any, name: str = "asep", observable: str = "entropy-flow", **more: Any) -> Any:
        return tiltspec.scgf(getattr(tiltspec, name)(**model), observable, **more)

    solve(**warm)
    began = time.perf_counter()
    result = solve(**job)
    found = {"seconds": time.perf_counter() - began, "peak": _peak()}
    found |= {name: getattr(result, name) for name in ("g", "log_psi", "trusted", "doubts")}
    print(json.dumps(found, default=lambda array: array.tolist()))


if __name__ == "__main__":
    _main(*json.loads(sys.argv[1]))
