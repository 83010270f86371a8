"""Folders of every version resume, and a digest tells any two guesses apart."""

import dataclasses
import json
import os
import shutil
import subprocess
import sys
import warnings
from pathlib import Path
from types import ModuleType

import pytest
from pytest import approx
from released import sweeps as released
from released.sweeps import DATA, GRID, model
from scipy.interpolate import CubicSpline

import ipfem
from ipfem.model.form import Variable
from ipfem.studies.sweeps import schema, task
from ipfem.studies.sweeps.identity import Identity
from ipfem.symbolic import operations

CALLS = released.calls()
GOLDEN = {n: json.loads((DATA / f"sweep-digests-version-{n}.json").read_bytes()) for n in (1, 2)}


@pytest.fixture
def no_solve(monkeypatch):
    monkeypatch.setattr(task, "solve", lambda *_, **__: pytest.fail("a point was solved"))


def digest(guess):
    return Identity(model(guess=lambda p: guess), [], {}).digests["problem"]


@pytest.mark.filterwarnings("ignore:.*only in part")
@pytest.mark.parametrize("name", GOLDEN[1])
def test_recorded_digests_hold(name, tmp_path, monkeypatch):
    """If one fails, folders on disk no longer resume: mend the spelling, not the record."""
    if "code" in name and sys.version_info[:2] != (3, 11):
        pytest.skip("recorded with the bytecode of Python 3.11")
    call = CALLS[name]()
    if name in GOLDEN[2]:  # the others hold objects of libraries, which differ between releases
        assert released.manifest(call) == GOLDEN[2][name] | {"ipfem": ipfem.__version__}
    (tmp_path / "sweep.json").write_text(json.dumps(GOLDEN[1][name]))
    monkeypatch.setattr("ipfem.studies.sweeps.study._results", lambda *_: sys.exit("accepted"))
    with pytest.raises(SystemExit, match="accepted"):
        ipfem.sweep(**call, workers=1, folder=tmp_path)


def test_a_released_folder_resumes(tmp_path, no_solve):
    folder = shutil.copytree(DATA / "sweep-version-1-grid", tmp_path / "grid")
    call = CALLS["grid"]() | {"workers": 1, "folder": folder}
    with warnings.catch_warnings(action="error"):
        assert [s.objective for s in ipfem.sweep(**call)] == approx([1, 4], rel=1e-4)
    with pytest.raises(ValueError, match="another model"):
        ipfem.sweep(**call | {"problem": model(tf=2.0)})


def test_a_released_folder_says_that_it_cannot_vouch_for_a_guess(tmp_path, no_solve):
    folder = shutil.copytree(DATA / "sweep-version-1-splines", tmp_path / "splines")
    for _ in range(2):
        with pytest.warns(UserWarning, match="only in part") as caught:
            (solution,) = ipfem.sweep(**CALLS["splines"](), workers=1, folder=folder)
        assert solution.objective == approx(1, rel=1e-4) and caught[0].filename == __file__


def test_a_newer_folder_is_refused(tmp_path):
    (tmp_path / "sweep.json").write_text('{"version": 3}')
    with pytest.raises(ValueError, match="Upgrade ipfem"):
        ipfem.sweep(**CALLS["grid"](), workers=1, folder=tmp_path)


def test_a_released_pickle_loads_before_ipfem_is_imported():
    code = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb'))('x', 0.25))"
    command = [sys.executable, "-c", code, DATA / "solution-0.1.pickle"]
    assert float(subprocess.check_output(command, cwd=DATA.parents[1])) == approx(0.25, rel=1e-4)


def test_the_schema_has_every_operation_and_field():
    codes = {
        code for name, code in vars(operations).items() if type(code) is int and name.isupper()
    }
    codes -= {*operations.TAILS, *operations.VARIANTS}  # no graph holds these
    assert set(schema.OPERATIONS) == codes
    assert len(set(schema.OPERATIONS.values())) == len(codes)
    for kind, fields in schema.FIELDS.items():
        names = getattr(kind, "_fields", None) or [f.name for f in dataclasses.fields(kind)]
        assert set(fields) == set(names), kind


def test_all_of_a_statement_is_spelled_or_known_not_to_count():
    statement = model()._statement
    spelled = {"graph", "declared", "variables", "relations", "objective"}
    assert set(vars(statement)) == spelled | {"sites", "named", "count", "classified", "form"}
    spelled = {"name", "entries", "spans", "defaults"}
    assert set(vars(statement.graph)) == spelled | {
        "masks",
        "depths",
        "_level",
        "_known",
        "companions",
        "bounds",
        "signed",
        "plain",
    }


def test_an_added_field_counts_only_where_it_is_used(monkeypatch):
    before = digest(0.5)
    monkeypatch.setitem(schema.FIELDS[Variable], "extra", schema.Added("extra", schema.DATA))
    monkeypatch.setattr(Variable, "extra", None, raising=False)
    assert digest(0.5) == before
    monkeypatch.setattr(Variable, "extra", 0.1)
    assert digest(0.5) != before


PRELUDE = """
import dataclasses, functools, numpy as np, pandas as pd, ipfem
from scipy.interpolate import CubicSpline, interp1d
class Line:
    def __init__(self, slope): self.slope, self.me = slope, self
    def __call__(self, t): return self.slope * t
    def at(self, t): return self.slope * t
@dataclasses.dataclass(slots=True)
class Slots:
    slope: float
    def __call__(self, t): return self.slope * t
def closing(data): return lambda t: data
def helper(t): return helper(-t) if t < 0 else K * t
"""
CALLABLES = [
    "CubicSpline([0, 1, 2], [0, K, 0])",
    "interp1d([0, 1], [0, K])",
    "np.poly1d([K, 0])",
    "np.polynomial.Polynomial([0, 1], domain=[0, K])",
    "ipfem.table([0, 1], [0, K], 'linear')",
    "[np.sin, np.cos][K - 1]",
    "Line(K)",
    "Line(K).at",
    "Slots(K)",
    "type('Own', (), {'slope': K, '__call__': lambda self, t: self.slope})()",
    "functools.partial(np.interp, xp=[0, 1], fp=[0, K])",
    "dataclasses.make_dataclass('Made', [], namespace={'__call__': lambda self, t: K})()",
    "functools.cache(helper)",
    "np.vectorize(helper)",
    "closing([K])",
    "closing({'a', 'b', 'c', str(K)})",
    "closing(Line(K))",
    "closing(pd.Series([1.0, 2.0], index=[0, K]))",
    "lambda t: K * t",
    "lambda t: [helper(s) for s in t]",
    "lambda t, *, k=K: k * t",
    "lambda t: settings.slope * t",
]


def callable_digests(k):
    space = {"K": k, "__name__": "script", "settings": ModuleType("settings")}
    space["settings"].slope = k
    sys.modules.setdefault("script", ModuleType("script"))  # dataclasses look it up
    exec(PRELUDE, space)
    return [digest(eval(text, space)) for text in CALLABLES]


def test_callables_are_told_apart_by_what_they_hold_and_read():
    first = callable_digests(1)
    assert first == callable_digests(1)
    assert [
        t for t, a, b in zip(CALLABLES, first, callable_digests(2), strict=True) if a == b
    ] == []


def test_another_process_finds_the_same_digests():
    code = "from studies.sweeps.test_identity import *; print(*callable_digests(1))"
    paths = os.pathsep.join(map(str, Path(__file__).resolve().parents[2:4]))
    env = os.environ | {"PYTHONHASHSEED": "7", "PYTHONPATH": paths}
    printed = subprocess.check_output([sys.executable, "-c", code], env=env, text=True)
    assert printed.split() == callable_digests(1)


def test_expressions_are_told_apart_in_every_digit():
    problems = [model(guess=lambda p, k=k: k * p.t) for k in (1.5, 1.5 + 1e-9)]
    assert len({Identity(p, [], {}).digests["problem"] for p in problems}) == 2
    problem = model()
    points = [[{"guess": {"x": k * problem.t}}] for k in (1.5, 1.5 + 1e-9)]
    assert len({Identity(problem, point, {}).digests["points"] for point in points}) == 2


def test_the_line_that_makes_a_table_does_not_count():
    first = model(lambda p, x, u: ipfem.table(GRID, GRID)(x))
    second = model(lambda p, x, u: ipfem.table(GRID, GRID)(x))
    assert Identity(first, [], {}).digests == Identity(second, [], {}).digests


def test_another_spline_is_another_sweep(tmp_path):
    problem, spline = model(), CubicSpline(GRID, GRID)

    def run(guess):
        return ipfem.sweep(problem, guesses=[{"x": guess}], N=2, workers=1, folder=tmp_path)[0]

    first = run(spline)
    ipfem.solve(problem, N=2), spline(0.5)  # using them changes no digest
    assert run(spline).seconds == first.seconds
    with pytest.raises(ValueError, match="other points"):
        run(CubicSpline(GRID, -GRID))
