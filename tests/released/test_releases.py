"""What users saved with a release opens whole. If a test fails, mend the code, not the data."""

import json
import lzma
import pickle
import re
import shutil
import subprocess
import sys
import warnings
from importlib import import_module

import pytest

import ipfem
from ipfem.core import renamed
from ipfem.studies.sweeps import task
from released import objects, resolved
from released.sweeps import DATA

RELEASES = ("33e7b5f", "9103724")
READINGS = {name: json.loads((DATA / name / "readings.json").read_bytes()) for name in RELEASES}
PICKLES = {name: pickle.loads((DATA / name / "pickles.pickle").read_bytes()) for name in RELEASES}
RESOLVED = {
    name: pickle.loads(lzma.decompress((DATA / name / "resolved.pickle.xz").read_bytes()))
    for name in RELEASES
}
SOLVED_ANEW = ("problem", "phases", "expressions", "rich", "controller")


def agrees(release, name, value):
    tolerance = 1e-4 if name in SOLVED_ANEW else 1e-12
    return objects.readings(name, value) == [
        pytest.approx(part, rel=tolerance) if isinstance(part, float) else part
        for part in READINGS[release][name]
    ]


@pytest.mark.parametrize(("release", "name"), [(r, name) for r in RELEASES for name in PICKLES[r]])
def test_a_pickle_reads_as_it_did_and_can_be_pickled_again(release, name):
    value = pickle.loads(PICKLES[release][name])
    copy = pickle.loads(pickle.dumps(value))
    assert agrees(release, name, value) and agrees(release, name, copy)


@pytest.mark.parametrize(("release", "name"), [(r, n) for r in RELEASES for n in RESOLVED[r]])
def test_a_sensitivity_that_solves_again_reads_as_it_did(release, name):
    saved, wanted = RESOLVED[release][name]
    slope = pickle.loads(saved)
    copy = pickle.loads(pickle.dumps(slope))
    tolerance = 1e-12 if name in ("jump", "discrete") else 1e-2  # the others are solved only now
    for one in (slope, copy):
        assert resolved.readings(one) == pytest.approx(wanted, rel=tolerance)


@pytest.mark.parametrize("name", ["jump", "kink", "discrete"])
def test_a_new_pickle_of_one_holds_nothing_of_the_solver(name):
    saved = pickle.dumps(slope := resolved.sensitivity(name))
    packages = set(re.findall(rb"ipfem\.([a-z]+)\.", saved))
    assert packages | {b"symbolic"} == {b"model", b"symbolic", b"results"}
    wanted = resolved.readings(slope)
    assert resolved.readings(pickle.loads(saved)) == pytest.approx(wanted, rel=1e-2)


@pytest.mark.parametrize("release", RELEASES)
def test_solution_files_read_as_they_did(release):
    names = [name for name in PICKLES[release] if name.startswith("solution")]
    assert len(names) >= 2
    for name in names:
        assert agrees(release, name, ipfem.load(DATA / release / f"{name.replace(' ', '-')}.npz"))


@pytest.mark.parametrize("release", RELEASES)
def test_a_pickled_solution_reports_saves_and_serves_as_a_guess(release, tmp_path):
    old, problem = pickle.loads(PICKLES[release]["solution"]), objects.plain()[0]
    assert "motion" in old.report() and old.plot(tmp_path / "old.png").axes
    old.save(tmp_path / "again.npz")
    assert agrees(release, "solution", ipfem.load(tmp_path / "again.npz"))
    warm, cold = ipfem.solve(problem, N=4, guess=old), ipfem.solve(problem, N=4)
    assert warm.objective == pytest.approx(cold.objective) and warm.iterations < cold.iterations


@pytest.mark.parametrize("release", RELEASES)
def test_a_sweep_folder_resumes_without_a_solve(release, tmp_path, monkeypatch):
    monkeypatch.setattr(task, "solve", lambda *_, **__: pytest.fail("a point was solved"))
    folder = shutil.copytree(DATA / release / "sweep", tmp_path / "sweep")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*only in part")
        assert [s.objective for s in objects.sweep(folder)] == READINGS[release]["sweep"]


@pytest.mark.parametrize("module", ["simulation.result", "solver.minimize", "sweep"])
def test_an_old_module_is_found_before_ipfem_is_imported(module):
    name = next(names for old, _, names in renamed.MOVES if old == module)
    code = f"import pickle; it = pickle.loads(b'cipfem.{module}\\n{name}\\n.'); import ipfem; "
    code += f"assert it is ipfem.{name} and callable(ipfem.solve) and callable(ipfem.sweep)"
    subprocess.run([sys.executable, "-c", code], cwd=DATA.parents[1], check=True)


def test_every_move_leads_somewhere():
    for old, new, names in renamed.MOVES:
        for name in names.split():
            before, after = name.split(":")[0], name.split(":")[-1]
            assert getattr(import_module(f"ipfem.{old}"), before).__module__ == f"ipfem.{new}"
            assert hasattr(import_module(f"ipfem.{new}"), after)


def test_no_stand_in_hides_a_module():
    for name in (*renamed.RETIRED, *renamed.GONE):
        path = DATA.parents[1] / "ipfem" / name.replace(".", "/")
        assert not path.with_suffix(".py").exists() and not (path / "__init__.py").exists()


@pytest.mark.parametrize(
    ("module", "name", "fields"),
    [
        ("fem.delays.equation", "DelayEquation", 0),
        ("fem.scales", "Profile", 0),
        ("fem.terms", "Table", 0),
        ("solver.supernodal.rows", "Runs", 7),
        ("equations.roots", "Root", 0),
        ("nonsmooth.kinks", "Kink", 0),
        ("switches.bang_bang", "BangBang", 0),
        ("adapt.bangs", "Bang", 0),
        ("fem.roots", "Root", 0),
    ],
)
def test_what_old_sensitivities_of_rarer_models_hold_can_be_made(module, name, fields):
    kind = getattr(import_module(f"ipfem.{module}"), name)
    assert isinstance(kind.__new__(kind, *range(fields)), kind)
