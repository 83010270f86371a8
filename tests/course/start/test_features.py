"""The first mesh follows samples, guesses and forcing, or else the user's `first_mesh`."""

import numpy as np
import pytest

import ipfem
from ipfem.cli.commands import main
from ipfem.core.options import Options
from ipfem.course.start.meshes import first_meshes
from ipfem.transform.equations.instance import Instance
from ipfem.transform.equations.phases import equations_for
from ipfem.transform.lowering.standard import standard_form


def edges_of(problem, **options):
    instance = Instance(equations_for(standard_form(problem), physical=False), {})
    return [mesh.edges for mesh in first_meshes(instance, Options(**options), {})]


def sampled(times, data):
    problem = ipfem.Problem("fit", tf=1.0)
    x = problem.state("x")
    problem.subject_to(x.dot == problem.unknown("k") * x)
    problem.minimize(np.sum((x.at(times) - data) ** 2))
    return edges_of(problem)[0]


def move(guess=None, gain=lambda t: 1.0):
    problem = ipfem.Problem("move", tf=1.0)
    x, u = problem.state("x", initial=1.0, guess=guess), problem.control("u")
    problem.subject_to(x.dot == gain(problem.t) * u)
    problem.minimize(problem.integral(100 * x**2 + u**2))
    return problem


@pytest.mark.parametrize("count", [30, 300, 3000])
def test_noise_on_a_trend_asks_for_no_elements(count):
    times, noise = np.linspace(0, 1, count), np.random.default_rng(count).standard_normal(count)
    assert len(sampled(times, np.exp(-2 * times) + 0.1 * noise)) == 17


@pytest.mark.parametrize("even", [True, False])
def test_a_wave_in_noisy_data_gets_six_elements_a_period(even):
    random = np.random.default_rng(1)
    times = np.linspace(0, 1, 400) if even else random.random(400)
    edges = sampled(times, np.sin(80 * np.pi * times) + 0.5 * random.standard_normal(400))
    assert len(edges) == pytest.approx(240, rel=0.15)


@pytest.mark.parametrize("centre", [0.0, 0.4])
def test_elements_shrink_gradually_towards_a_cluster_of_samples(centre):
    times = centre + np.logspace(-7, -0.5, 27)
    edges = sampled(times, times)
    assert np.histogram(times, edges)[0].max() <= 5 and len(edges) < 80
    assert np.abs(np.diff(np.log(np.diff(edges)))).max() <= np.log(4.001)


def chirp(t):
    return np.cos(60 * np.pi * t**3)


@pytest.mark.parametrize("guess", [chirp, chirp(np.linspace(0, 1, 1000))])
def test_elements_follow_the_swings_of_a_guess(guess):
    (edges,) = edges_of(move(guess))
    assert np.diff(60 * edges**3).max() < 0.55  # of a swing
    assert edges[1] == 1 / 16


def test_periodic_dynamics_get_six_elements_a_period():
    (edges,) = edges_of(move(gain=lambda t: 2 + np.cos(32 * np.pi * t)))
    assert len(edges) - 1 == 96


@pytest.mark.parametrize(("given", "count"), [(2, 2), (np.int64(40), 40), ([5, 6, 15], 2)])
def test_the_mesh_adapts_from_a_given_one(given, count):
    problem = move()
    for guess in (None, ipfem.solve(problem, N=7)):
        solution = ipfem.solve(problem, first_mesh=given, guess=guess)
        assert solution.history[0]["elements"] == count
        assert solution.objective == pytest.approx(10 * np.tanh(10), rel=1e-6)


def test_a_first_mesh_for_some_phases():
    problem = ipfem.Problem("three")
    for i, name in enumerate("abc"):
        phase = problem.phase(name, t0=float(i), tf=i + 1.0)
        x = phase.state("x", initial=1.0)
        phase.subject_to(x.dot == -x)
    a, b, c = edges_of(problem, first_mesh={"a": 3, "c": [2, 2.25, 3]})
    assert (len(a), len(b), c.tolist()) == (4, 17, [0, 0.25, 1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"first_mesh": 8, "N": 8}, "but N fixes the mesh"),
        ({"first_mesh": 8, "mesh": [0, 1]}, "but mesh fixes"),
        ({"first_mesh": 8, "omega": 0.0}, "but omega fixes"),
        ({"first_mesh": 8, "preset": "classic"}, "but preset fixes"),
        ({"first_mesh": 0}, "first_mesh must be a whole number"),
        ({"first_mesh": 2.5}, "first_mesh must be a whole number"),
        ({"first_mesh": True}, "first_mesh must be a whole number"),
        ({"first_mesh": [0, np.nan]}, "first_mesh must list at least two"),
        ({"first_mesh": [0, 2, 1]}, r"first_mesh\[2\] = 1 follows 2"),
        ({"first_mesh": {"coast": 4}}, r"first_mesh has the phases \['coast'\]"),
    ],
)
def test_a_bad_first_mesh_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        ipfem.solve(move(), **options)


def test_a_sweep_takes_a_first_mesh(tmp_path):
    problem = move()
    problem.parameter("spare", 0.0)
    for _ in range(2):  # the second resumes
        found = ipfem.sweep(problem, {"spare": [0, 1]}, first_mesh=5, workers=1, folder=tmp_path)
        assert [solution.history[0]["elements"] for solution in found] == [5, 5]


def test_the_flag_overrules_a_cases_fixed_mesh(tmp_path, capfd):
    case = tmp_path / "case.py"
    case.write_text(
        "import ipfem\nproblem = ipfem.Problem('p', tf=1.0)\nx = problem.state('x', initial=0.0)\n"
        "problem.subject_to(x.dot == 1)\noptions = {'N': 9}\n"
    )
    assert main(["run", str(case), "--first-mesh", "3", "--json"]) == 0
    assert '"elements": 3' in capfd.readouterr().out
    assert main(["run", str(case), "--first-mesh", "3", "--N", "4"]) == 2
