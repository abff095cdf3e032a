"""The rules that keep the source reviewable. Run as a script, it lists what breaks them."""

import ast
import re
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCE = sorted(
    p for top in ("spectral", "sampling", "tiltspec") for p in (ROOT / top).rglob("*.py")
)
NOT_NUMERICAL = ("tiltspec/paper", "tiltspec/cli", "tiltspec/figures", "builtin", "runtime/simd")
"""Numbers there are a model's parameters, a picture's layout or a vector's lanes."""
HOMES = {"Chain": "lattice", "Network": "network", "Diffusion": "diffusion"}
KIND_CLASSES = HOMES | {f"{name}Tilt": home for name, home in HOMES.items()}
KIND_CLASSES |= {f"{home.title()}Kind": home for home in HOMES.values()}


def _numbers(node):
    return [
        each
        for each in ast.walk(node)
        if isinstance(each, ast.Constant) and type(each.value) in (int, float)
    ]


def bare_thresholds(tree):
    """Unnamed numbers in functions: tiny or huge ones, and all but the plainest in a test."""
    found = set()
    for function in (each for each in ast.walk(tree) if isinstance(each, ast.FunctionDef)):
        found |= {n for n in _numbers(function) if n.value and not 0.01 < abs(n.value) < 100}
        for test in (each for each in ast.walk(function) if isinstance(each, ast.Compare)):
            found |= {n for n in _numbers(test) if n.value not in (0, 0.5, 1, 2, 3, 4)}
    return [(each.lineno, f"{each.value:g} has no name") for each in found]


def unexplained_constants(tree):
    """Numbers that a module names, with no docstring after them. `range` only makes labels."""
    return [
        (node.lineno, f"{ast.unparse(node.targets[0])} has no reason")
        for node, after in zip(tree.body, [*tree.body[1:], None], strict=False)
        if isinstance(node, ast.Assign)
        and _numbers(node.value)
        and not any(isinstance(each, ast.Call | ast.Dict) for each in ast.walk(node.value))
        and not (isinstance(after, ast.Expr) and isinstance(after.value, ast.Constant))
    ]


def kind_tests(tree, path):
    """Places that ask which kind a model has, outside that kind's folder."""
    asked = [node.cls for node in ast.walk(tree) if isinstance(node, ast.MatchClass)]
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass"):
            asked.append(node.args[1])
    return [
        (name.lineno, f"asks for the kind {name.id}")
        for each in asked
        for name in ast.walk(each)
        if isinstance(name, ast.Name)
        and name.id in KIND_CLASSES
        and f"kinds/{KIND_CLASSES[name.id]}/" not in path.as_posix()
    ]


def faults(path):
    tree = ast.parse(path.read_text())
    found = kind_tests(tree, path) + [(1, "has no docstring")] * (not ast.get_docstring(tree))
    if not any(part in path.as_posix() for part in NOT_NUMERICAL):
        found += bare_thresholds(tree) + unexplained_constants(tree)
    return [f"{path.relative_to(ROOT)}:{line}: {fault}" for line, fault in sorted(found)]


def test_the_source_keeps_the_rules():
    assert [fault for path in SOURCE for fault in faults(path)] == []


def test_every_test_that_a_reason_cites_exists():
    tests = list((ROOT / "tests").rglob("test_*.py"))
    known = {path.stem for path in tests}
    known |= {name for path in tests for name in re.findall(r"def (\w+)", path.read_text())}
    cited = {name for path in SOURCE for name in re.findall(r"\btest_\w+", path.read_text())}
    assert cited - known == set()


def test_no_folder_has_more_than_a_dozen_modules():
    modules = [path.parent for path in SOURCE if path.name != "__init__.py"]
    assert [folder for folder in set(modules) if modules.count(folder) > 12] == []


@pytest.mark.parametrize(
    ("check", "text"),
    [
        (bare_thresholds, "def f(x): return x + 1e-9"),
        (bare_thresholds, "def f(x, y): return x > 30 * y"),
        (unexplained_constants, "_SAFETY = 4.0"),
        (lambda tree: kind_tests(tree, Path("a.py")), "isinstance(model, int | Chain)"),
    ],
)
def test_a_breach_is_seen(check, text):
    assert len(check(ast.parse(text))) == 1


if __name__ == "__main__":
    wanted = [path for path in SOURCE if any(part in path.as_posix() for part in sys.argv[1:])]
    print("\n".join(fault for path in wanted or SOURCE for fault in faults(path)))
