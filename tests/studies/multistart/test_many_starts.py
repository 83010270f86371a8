"""`starts=` on problems whose local optima are all known."""

import json
import pickle
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import ipfem
from ipfem.cli import cases
from ipfem.cli.commands import main
from ipfem.studies.multistart import search, spread


def landscape(x, tilt=1.0):
    return np.cos(3 * x) + 0.1 * x**2 + 0.2 * tilt * x


def valleys(tilt=1.0):
    """The minima of `hills`, best first. Going straight to x costs x²/10."""
    found = (
        minimize_scalar(landscape, bounds=(x - 0.7, x + 0.7), args=(tilt,), method="bounded")
        for x in np.pi * np.array([-1, -1 / 3, 1 / 3, 1])
    )
    return sorted(result.fun for result in found)


def hills(sense=1):
    problem = ipfem.Problem("hills", tf=1.0)
    tilt = problem.parameter("tilt", 1.0)
    x = problem.state("x", initial=0.0, guess=[0.0, 3.0])
    u = problem.control("u", lower=-4.0, upper=4.0, guess=3.0)
    problem.subject_to(x.dot == u)
    cost = problem.integral(0.1 * u**2) + np.cos(3 * x.final) + 0.2 * tilt * x.final
    problem.minimize(cost) if sense > 0 else problem.maximize(-cost)
    return problem


@cache
def searched(sense=1):
    return ipfem.solve(hills(sense), starts=16)


def objectives(solution):
    return [other.objective for other in solution.alternatives]


@pytest.mark.parametrize("sense", [1, -1])
def test_every_valley_is_listed_once_and_in_order(sense):
    plain, best = ipfem.solve(hills(sense)), searched(sense)
    assert plain.alternatives == []
    assert "optima" not in str(plain)
    assert sense * plain.objective == pytest.approx(valleys()[-1], abs=1e-6)
    assert sense * np.array(objectives(best)) == pytest.approx(valleys(), abs=1e-6)
    assert best.objective == best.alternatives[0].objective
    assert best.iterations > sum(other.iterations for other in best.alternatives)
    for text in (str(best), best.report(), best._repr_html_()):
        assert f"4: {best.objective:.7g}, " in text


def test_the_best_keeps_its_model():
    best = searched()
    assert best.sensitivity("tilt").objective == pytest.approx(0.2 * best("x", 1.0), abs=1e-5)
    assert best.simulate().deviation < 1e-5


def test_one_start_is_the_plain_solve():
    assert objectives(ipfem.solve(hills(), starts=1)) == [ipfem.solve(hills()).objective]


def test_a_given_solution_is_the_first_start():
    best = ipfem.solve(hills(), starts=1, guess=searched())
    assert best.objective == pytest.approx(valleys()[0], abs=1e-6)


def test_a_rough_optimum_claims_no_success_and_can_be_refined(monkeypatch):
    monkeypatch.setattr(search, "REFINED", 1)
    best = ipfem.solve(hills(), starts=16)
    assert [other.success for other in best.alternatives] == [True, True, False, False]
    rough = best.alternatives[2]
    assert "not refined" in rough.message
    assert "(rough)" in str(best)
    assert ipfem.solve(hills(), guess=rough).objective == pytest.approx(valleys()[1], abs=1e-6)


def test_mirror_images_are_distinct():
    best = ipfem.solve(hills(), starts=16, parameters={"tilt": 0.0})
    assert objectives(best) == pytest.approx(valleys(0.0), abs=1e-6)
    first, second = (other("x", 1.0) for other in best.alternatives[:2])
    assert first == pytest.approx(-second, abs=1e-3)


@pytest.mark.parametrize("name", ["van_der_pol", "catalyst_mixing", "bounce", "moon_lander"])
def test_a_single_optimum_is_listed_once(name):
    case = cases.load(name)
    assert objectives(ipfem.solve(case.problem, starts=5)) == pytest.approx(
        [case.reference], abs=1e-5
    )


@pytest.mark.parametrize("options", [{"N": 40}, {"mesh": [0, 0.3, 1]}, {"tol": 1e-9}])
def test_the_options_hold_for_the_result(options):
    best = ipfem.solve(hills(), starts=9, **options)
    assert best.objective == pytest.approx(valleys()[0], abs=1e-8 if "tol" in options else 1e-5)
    assert "tol" in options or len(best.mesh) == len(ipfem.solve(hills(), **options).mesh)


def test_a_first_mesh_serves_every_start():
    best = ipfem.solve(hills(), starts=9, first_mesh=5)
    assert best.objective == pytest.approx(valleys()[0], abs=1e-6)


def test_an_unknown_frequency():
    problem = ipfem.Problem("frequency", tf=6.0)
    x, v = problem.state("x", initial=1.0), problem.state("v", initial=0.0)
    w = problem.unknown("w", lower=0.2, upper=6.0, guess=0.5)
    problem.subject_to(x.dot == w * v, v.dot == -w * x)
    problem.minimize(problem.integral((x - np.cos(4.2 * problem.t)) ** 2))
    assert ipfem.solve(problem).objective > 1
    assert ipfem.solve(problem, starts=9)("w") == pytest.approx(4.2, abs=1e-4)


def test_a_free_time_in_the_second_phase():
    problem = ipfem.Problem("wait")
    first = problem.phase("first", t0=0.0, tf=1.0)
    second = problem.phase("second", t0=first.tf, tf=ipfem.Free(guess=2.0, lower=1.5, upper=12.0))
    a, u = first.state("x", initial=0.0, final=1.0), first.control("u")
    b = second.state("x")
    first.subject_to(a.dot == u)
    second.subject_to(b.dot == 1)
    problem.subject_to(b.initial == a.final)
    problem.minimize(
        first.integral(u**2) + np.cos(2 * b.final) + 0.02 * (b.final - 2.5 * np.pi) ** 2
    )
    assert ipfem.solve(problem).objective > 0.5
    best = ipfem.solve(problem, starts=9)
    assert best.objective == pytest.approx(0.0, abs=1e-6)
    assert best("tf") == pytest.approx(2.5 * np.pi, abs=1e-3)


def test_a_problem_without_time_or_bounds():
    problem = ipfem.Problem("static")
    x = problem.unknown("x", guess=3.0)
    problem.minimize(landscape(x))
    assert ipfem.solve(problem, starts=24).objective == pytest.approx(valleys()[0], abs=1e-6)


def test_the_shorter_way_round_an_obstacle():
    problem = ipfem.Problem("detour", tf=1.0)
    p = problem.state("p", shape=2, initial=[-2, 0], final=[2, 0], guess=[[-2, 0], [0, 2], [2, 0]])
    v = problem.control("v", shape=2)
    problem.subject_to(p.dot == v, p[0] ** 2 + (p[1] - 0.3) ** 2 >= 1)
    problem.minimize(problem.integral(v @ v))
    distance, tilt = np.hypot(2, 0.3), np.arctan(0.15)
    arcs = np.pi + 2 * tilt * np.array([-1, 1]) - 2 * np.arccos(1 / distance)
    lengths = 2 * np.sqrt(distance**2 - 1) + arcs
    assert objectives(ipfem.solve(problem, starts=8))[:2] == pytest.approx(lengths**2, rel=1e-5)


@pytest.mark.parametrize("sense", [1, -1])
def test_a_jump_between_two_wells_is_moved_to_its_time(sense):
    """At each time the cost is least at u = 1 before t = 0.37, and at u = -1 after it."""
    problem = ipfem.Problem("wells", tf=1.0)
    x = problem.state("x", initial=0.0)
    u = problem.control("u", lower=-1.0, upper=1.0, guess=lambda t: 1 if t < 0.75 else -1)
    problem.subject_to(x.dot == u)
    cost = problem.integral(5 * (1 - u**2) + (problem.t - 0.37) * u)
    problem.minimize(cost) if sense > 0 else problem.maximize(-cost)
    best = ipfem.solve(problem, starts=4)
    assert sense * best.objective == pytest.approx(-(0.37**2 + 0.63**2) / 2, abs=2e-6)


def test_every_executor_gives_the_same():
    with ThreadPoolExecutor(2) as threads:
        ways = [{}, {"workers": 2}, {"executor": threads}]
        found = [ipfem.solve(hills(), starts=9, max_iterations=1000, **way) for way in ways]
    assert len({(*objectives(s), s.iterations, s.message) for s in found}) == 1


def test_each_block_of_starts_fills_the_range():
    unknown = spread.Range("k", "unknown", 0.0, 8.0, np.ones(1), 1.0, (False, False))
    for block in (range(8), range(8, 16)):
        values = [spread.guesses([unknown], start, False)["k"][0] for start in block]
        assert sorted(map(int, values)) == list(range(8))


def test_alternatives_are_saved_and_pickled(tmp_path):
    best = searched()
    best.save(tmp_path / "best.npz")
    for copy in (ipfem.load(tmp_path / "best.npz"), pickle.loads(pickle.dumps(best))):
        assert str(copy) == str(best)
        for new, old in zip(copy.alternatives, best.alternatives, strict=True):
            assert (new("x", 0.5), new.costate("x", 0.5)) == (old("x", 0.5), old.costate("x", 0.5))
    with np.load(tmp_path / "best.npz") as file:
        assert json.loads(file["header"].tobytes())["version"] == 1


def test_in_a_sweep_and_its_folder(tmp_path):
    for _ in range(2):
        found = ipfem.sweep(hills(), {"tilt": [1, -2]}, starts=9, workers=1, folder=tmp_path)
        assert [s.objective for s in found] == pytest.approx([valleys(1)[0], valleys(-2)[0]])
        assert all(len(s.alternatives) > 1 for s in found)
    with pytest.raises(ValueError, match="holds a sweep with"):
        ipfem.sweep(hills(), {"tilt": [1, -2]}, starts=4, workers=1, folder=tmp_path)


def test_the_command_line(capsys):
    assert main(["run", "obstacle_avoidance", "--starts", "6", "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts["alternatives"][0]["objective"] == facts["objective"] <= facts["reference"] + 1e-5
    assert main(["run", "linear_quadratic", "--starts", "2", "--workers", "1"]) == 0
    assert "optima found    1: " in capsys.readouterr().out
    assert main(["run", "linear_quadratic", "--starts", "0"]) == 2


@pytest.mark.parametrize("more", [0, 5, 60])
def test_max_iterations_holds_for_all_starts_together(more):
    plain = ipfem.solve(hills())
    best = ipfem.solve(hills(), starts=30, max_iterations=plain.iterations + 1 + more)
    assert best.iterations <= plain.iterations + 1 + more
    assert best.objective <= plain.objective
    assert "max_iterations cut the search short" in best.message


def test_the_time_limit_ends_the_wait_for_an_executor():
    class Stuck:
        def submit(self, *_):
            return Future()

    ipfem.solve(problem := hills())
    best = ipfem.solve(problem, starts=4, executor=Stuck(), time_limit=1.5)
    assert best.objective == pytest.approx(valleys()[-1], abs=1e-6)
    assert "time_limit cut the search short" in best.message


def test_ctrl_c_gives_the_best_so_far(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(search.scouts, "scout", interrupt)
    with pytest.raises(ipfem.SolveError) as caught:
        ipfem.solve(hills(), starts=4)
    assert caught.value.solution.status == "interrupted"
    assert [other.success for other in caught.value.solution.alternatives] == [True]
    assert caught.value.solution.objective == pytest.approx(valleys()[-1], abs=1e-6)


def test_an_infeasible_problem_keeps_its_diagnosis():
    problem = ipfem.Problem("far", tf=1.0)
    x, u = problem.state("x", initial=0.0, final=2.0), problem.control("u", lower=-1.0, upper=1.0)
    problem.subject_to(x.dot == u)
    problem.minimize(problem.integral(u**2))
    failed = ipfem.solve(problem, starts=3, check=False)
    assert (failed.status, failed.alternatives) == ("infeasible", [])
    assert "0 of 3 starts converged" in failed.message


@pytest.mark.parametrize("starts", [0, -1, 2.0, True, "4", [1], 10**9])
def test_a_bad_count(starts):
    with pytest.raises(ValueError, match="starts must be a whole number"):
        ipfem.solve(hills(), starts=starts)


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"workers": 2}, "give starts too"),
        ({"starts": 2, "workers": 0}, "workers must be"),
        ({"starts": 2, "executor": 3}, "executor must be"),
    ],
)
def test_bad_workers(options, text):
    with pytest.raises(ValueError, match=text):
        ipfem.solve(hills(), **options)
