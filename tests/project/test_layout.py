"""Imports run one way, and the package loads lazily."""

import ast
import re
import subprocess
import sys
import tomllib
from importlib.util import resolve_name
from pathlib import Path

import pytest

import ipfem

ROOT = Path(__file__).resolve().parents[2]
# A module imports only from its own layer and those before it. It belongs to the longest name.
LAYERS = """
    core.status core.errors core.numbers core.deadline core.options core.differences core.renamed
    core.parcels core.processes core.compiled
    symbolic.boxes symbolic
    model model.bridges
    transform.lowering transform.nonsmooth transform.equations transform.exchanges
    solver
    fem.spaces fem fem.scaling
    accuracy.switches accuracy.verify accuracy.checks accuracy.verify.trust accuracy.adapt
    course.start course.continuation course
    results.records results.simulation results.sensitivity results.feedback results.fits
    results.output results.solution
    studies.discrete studies.infinite studies.single studies.workers studies.multistart
    studies.solve studies.control studies.sweeps
    cli __main__
""".split()  # noqa: SIM905
PACKAGES = list(dict.fromkeys(layer.partition(".")[0] for layer in LAYERS[:-1]))
SOLVING = {"transform.nonsmooth", "transform.equations", "solver", "fem", "accuracy", "course"}
STRANGERS = {
    "solver": {"symbolic", "model", "transform"},  # it knows no control problem
    "results.simulation": SOLVING,
    "results.output": SOLVING,
}
SOURCES = sorted(set((ROOT / "ipfem").rglob("*.py")) - {ROOT / "ipfem/__init__.py"})


def within(module, package):
    return f"{module}.".startswith(f"{package}.")


def rank(module):
    return LAYERS.index(max((layer for layer in LAYERS if within(module, layer)), key=len))


def imports(path):
    package = ".".join(path.relative_to(ROOT).parent.parts)
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            base = ""
            if isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), package) + "."
            for alias in node.names:
                top, _, rest = (base + alias.name).partition(".")
                if top == "ipfem" and rest != "__version__":
                    yield rest


def test_imports_run_one_way():
    faults = []
    for path in SOURCES:
        module = ".".join(path.relative_to(ROOT / "ipfem").with_suffix("").parts)
        for other in imports(path):
            strangers = STRANGERS.get(LAYERS[rank(module)], ())
            if rank(other) > rank(module) or any(within(other, name) for name in strangers):
                faults.append((module, other))
    # Only for the type checker, as the type of `SolveError.solution`.
    assert faults == [("core.errors", "results.solution.Solution")]


def test_the_map_shows_every_package_in_order():
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    assert re.findall(r"^\| `(\w+)` \|", page, re.MULTILINE) == PACKAGES
    top = {path.relative_to(ROOT / "ipfem").parts[0] for path in SOURCES}
    assert top == {*PACKAGES, "__main__.py"}


def test_folders_are_small_described_and_named_by_their_parent():
    def docstring(folder):
        return ast.get_docstring(ast.parse((folder / "__init__.py").read_bytes()))

    for folder in {path.parent for path in SOURCES} - {ROOT / "ipfem"}:
        assert len(list(folder.glob("[!_]*.py"))) <= 14, folder
        assert docstring(folder), folder
        assert folder.name in PACKAGES or f"{folder.name}/" in docstring(folder.parent), folder


def test_every_package_is_shipped():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {".".join(path.relative_to(ROOT).parent.parts) for path in SOURCES}
    assert set(listed) == found | {"ipfem.cases"}


@pytest.mark.parametrize("name", ipfem.__all__)
def test_public_name_is_documented(name):
    assert getattr(ipfem, name).__doc__


def python(code):
    return subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).strip()


def test_importing_loads_nothing_heavy():
    heavy = {"numba", "scipy", "matplotlib", "pandas", "sympy", "casadi"}
    code = f"import sys, ipfem.cli; ipfem.load; print(sorted({heavy} & set(sys.modules)))"
    assert python(code) == "[]"


def test_a_run_loads_only_what_it_needs():
    heavy = {"matplotlib", "pandas", "sympy", "distributed", "sksparse"}
    heavy |= {f"scipy.{part}" for part in ("optimize", "integrate", "interpolate", "sparse")}
    run = "assert ipfem.cli.main(['run', 'tanh_ocp']) == 0"
    code = f"import sys, ipfem.cli; {run}; print(sorted({heavy} & set(sys.modules)))"
    assert python(code).endswith("\n[]")


def test_submodules_do_not_shadow_functions():
    code = "import ipfem.solve, ipfem.sweep; print(callable(ipfem.solve), callable(ipfem.sweep))"
    assert python(code) == "True True"
