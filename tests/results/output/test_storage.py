"""Saved solutions."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import ipfem
from ipfem.cli import cases

VERSION_1 = Path(__file__).parents[2] / "data/bounce-version-1.npz"


@pytest.fixture(scope="module")
def solution():
    problem = ipfem.Problem("../θ\0", tf=ipfem.Free(guess=1.0))
    x = problem.state("a/b", shape=(2, 1), initial=0.0, final=problem.parameter("goal", [[1], [2]]))
    u, k = problem.control("header", upper=5.0), problem.unknown("k", shape=2)
    problem.subject_to(x.dot[:, 0] == u + k, name="motion")
    problem.minimize(problem.tf + k @ k + problem.integral(u**2))
    return ipfem.solve(problem, N=3)


def test_everything_survives(solution, tmp_path):
    solution.save(tmp_path / "no suffix")
    loaded = ipfem.load(tmp_path / "no suffix")
    for part in ("_record", "_evidence"):
        before, after = (dataclasses.asdict(getattr(s, part)) for s in (solution, loaded))
        np.testing.assert_equal(after, before)


def test_version_1_samples_plots_and_serves_as_a_guess(tmp_path):
    loaded, problem = ipfem.load(VERSION_1), cases.load("bounce").problem
    assert loaded.success
    assert loaded.objective == approx(7.21804, abs=1e-5)
    assert loaded("x", [0, 2]) == approx([1, 1])
    assert loaded("before.tf") == approx(0.90129, abs=1e-5)
    assert loaded.costate("v", 0.0) == approx(-2 * loaded("u", 0.0), rel=1e-4)
    assert len(loaded.plot(tmp_path / "bounce.png").axes) == 6
    again = ipfem.solve(problem, guess=loaded)
    assert again.objective == approx(loaded.objective, abs=1e-5)
    assert again.iterations < ipfem.solve(problem).iterations


@pytest.mark.parametrize("side", [-1, 1])
def test_a_loaded_guess_selects_its_own_local_optimum(tmp_path, side):
    def wells(guess):
        problem = ipfem.Problem("wells", tf=1.0)
        x, u = problem.state("x", initial=0.0, guess=[0, guess]), problem.control("u", guess=guess)
        problem.subject_to(x.dot == u)
        problem.minimize(problem.integral(u**2) + (x.final**2 - 4) ** 2)
        return problem

    ipfem.solve(wells(2 * side)).save(tmp_path / "well.npz")
    solution = ipfem.solve(wells(-2 * side), guess=ipfem.load(tmp_path / "well.npz"))
    assert solution("x", 1.0) == approx(side * np.sqrt(3.5), abs=1e-5)


def test_saving_again_keeps_permissions_and_links(solution, tmp_path):
    (target := tmp_path / "private.npz").touch(0o600)
    (link := tmp_path / "link.npz").symlink_to(target)
    solution.save(link)
    assert link.is_symlink() and target.stat().st_mode & 0o777 == 0o600
    assert ipfem.load(target).objective == solution.objective


def rewritten(path, change):
    with np.load(VERSION_1, allow_pickle=False) as archive:
        members = dict(archive)
    header = json.loads(members.pop("header").tobytes())
    change(header, members)
    np.savez(path, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **members)
    return path


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda header, _: header.update(version=2, phases=None), "version 2.*upgrade ipfem"),
        (lambda header, _: header.clear(), "no solution header"),
        (lambda _, members: members.pop("phases/1/edges"), "a part is missing"),
        (lambda _, m: m.update({"phases/0/states/0/coefficients": np.ones((99, 2))}), "do not fit"),
        (lambda _, members: members.update(objective=np.array(print, object)), "damaged"),
    ],
)
def test_a_faulty_archive_is_refused(tmp_path, change, message):
    with pytest.raises(ValueError, match=message):
        ipfem.load(rewritten(tmp_path / "faulty.npz", change))


def test_damaged_bytes_are_refused(tmp_path):
    data, path = VERSION_1.read_bytes(), tmp_path / "damaged.npz"
    number = data.index(np.float64(ipfem.load(VERSION_1).objective).tobytes())
    for damaged in (b"", b"t,x\n", data[:-30], data[:number] + bytes(8) + data[number + 8 :]):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match=r"damaged\.npz is damaged"):
            ipfem.load(path)


def test_a_failed_save_leaves_the_old_file(solution, tmp_path, monkeypatch):
    def fail(file, **_):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    (path := tmp_path / "kept.npz").write_bytes(b"old")
    monkeypatch.setattr(np, "savez", fail)
    with pytest.raises(OSError, match=r"No space.*kept\.npz"):
        solution.save(path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]
