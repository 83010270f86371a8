"""Folders resume that were begun when `np.fmax` was read as `np.maximum`."""

import json
import sys
import warnings

import numpy as np
import pytest
from released import fmax
from released.sweeps import DATA, manifest, model

import ipfem

RELEASES = ("33e7b5f", "9103724")
MANIFESTS = {name: json.loads((DATA / name / "fmax.json").read_bytes()) for name in RELEASES}
pytestmark = pytest.mark.filterwarnings("ignore:where `.*` is NaN")


@pytest.fixture
def resume(tmp_path, monkeypatch):
    """Gives the warnings of a sweep that the folder accepts."""
    monkeypatch.setattr("ipfem.studies.sweeps.study._results", lambda *_: sys.exit())

    def run(known, call):
        (tmp_path / "sweep.json").write_text(json.dumps(known))
        with warnings.catch_warnings(record=True, action="always") as caught:  # noqa: SIM117
            with pytest.raises(SystemExit):
                ipfem.sweep(**call, workers=1, folder=tmp_path)
        return " ".join(str(one.message) for one in caught)

    return run


@pytest.mark.parametrize(("release", "name"), [(r, n) for r in RELEASES for n in MANIFESTS[r]])
def test_the_same_sweep_resumes_and_no_other(release, name, resume):
    known = MANIFESTS[release][name]
    said = resume(known, fmax.call(name))
    assert "did not skip NaN" in said
    with pytest.raises(ValueError, match=r"with another model\."):
        resume(known, fmax.call(name, top=21))
    with pytest.raises(ValueError, match=r"with other options\."):
        resume(known, fmax.call(name) | {"N": 3})


def test_the_old_reading_leaves_the_problem_as_it_was(resume):
    call, fresh = fmax.call("limits"), fmax.call("limits")
    with pytest.raises(ipfem.ModelError, match="never hold"):  # a refused call does not count
        call["problem"].subject_to(call["problem"].t <= 5, call["problem"].t * 0 + 2 <= 1)
    resume(MANIFESTS["9103724"]["limits"], call)
    assert manifest(call) == manifest(fresh)


def test_a_new_folder_tells_fmax_from_maximum(resume):
    plain, skipping = (
        {"problem": model(lambda p, x, u, f=f: f(np.sqrt(x), u)), "parameters": [{}]}
        for f in (np.maximum, np.fmax)
    )
    with pytest.raises(ValueError, match="another model"):
        resume(manifest(plain), skipping)
