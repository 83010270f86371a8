"""Misfits and their covariance, against SciPy's curve_fit."""

import pickle
from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import curve_fit

import ipfem
from ipfem.cli import cases

TIMES = np.linspace(0.0, 3.0, 25)
NOISE = np.random.default_rng(0).normal(size=(3, 25))
SIGMA = 0.02 + 0.01 * TIMES
DATA = 2 * np.exp(-1.3 * TIMES) + SIGMA * NOISE[0]


def closed(t, k, a):
    return a * np.exp(-k * t)


def decay(tf=3.0, **keywords):
    problem = ipfem.Problem("decay", tf=tf)
    x, k = problem.state("x"), problem.unknown("k", **keywords)
    problem.subject_to(x.dot == -k * x)
    return problem, x, k


@cache
def fitted():
    problem, x, k = decay()
    problem.minimize(problem.misfit(x, TIMES, DATA, SIGMA) / 2)
    return ipfem.solve(problem), x, k


@pytest.mark.parametrize("absolute", [False, True])
def test_a_closed_form_with_a_free_initial_value(absolute):
    solution, x, k = fitted()
    (rate, a), truth = curve_fit(closed, TIMES, DATA, sigma=SIGMA, absolute_sigma=absolute)
    for wanted in ((k, x.initial), ("k", "x.initial")):
        assert solution.covariance(*wanted, absolute_sigma=absolute) == pytest.approx(truth, 1e-3)
    assert solution.covariance(absolute_sigma=absolute) == pytest.approx(truth[:1, :1], 1e-3)
    slopes = np.array([-a / rate**2, 1 / rate])
    area = solution.covariance(x.initial / k, absolute_sigma=absolute)
    assert area.item() == pytest.approx(slopes @ truth @ slopes, 1e-3)


def test_a_poor_nonlinear_fit_follows_gauss_newton():
    def model(t, k, a):
        run = solve_ivp(lambda _, x: -k * x**2, (0, 3), [a], t_eval=t, rtol=1e-11, atol=1e-12)
        return np.log(run.y[0])

    data = 0.7 - TIMES / 2 + 0.3 * NOISE[1]
    problem = ipfem.Problem(tf=3.0)
    x, k = problem.state("x", lower=0.0), problem.unknown("k", lower=0.0)
    problem.subject_to(x.dot == -k * x**2)
    problem.minimize(problem.misfit(np.log(x), TIMES, data))
    truth = curve_fit(model, TIMES, data, [0.5, 2.0], epsfcn=1e-10)[1]
    assert ipfem.solve(problem).covariance(k, x.initial) == pytest.approx(truth, 2e-3)


def test_experiments_share_an_unknown(tmp_path):
    problem, total = ipfem.Problem("runs"), 0
    k, data = problem.unknown("k"), [DATA, np.exp(-1.3 * TIMES) + 0.03 * NOISE[1]]
    for name, initial, own in zip("ab", (None, 1.0), data, strict=True):
        run = problem.phase(name, tf=3.0)
        x = run.state("x", initial=initial)
        run.subject_to(x.dot == -k * x)
        total += run.misfit(x, TIMES, own, 0.03)
    problem.minimize(total)
    solution = ipfem.solve(problem)
    truth = curve_fit(
        lambda t, k, a: np.append(closed(t, k, a), closed(t, k, 1)), TIMES, np.ravel(data)
    )[1]
    assert solution.covariance("k", "a.x.initial") == pytest.approx(truth, 1e-3)
    lines = solution.plot(tmp_path / "runs.png").axes[0].lines
    assert np.array_equal([line.get_ydata() for line in lines[1::2]], data)


def test_a_free_time_between_linked_phases():
    def model(t, k, a, end):
        return a * np.exp(-k * np.maximum(t - end, 0))

    times = np.append(np.linspace(0, 0.5, 10), np.linspace(1.5, 3, 15))
    data = model(times, 1.3, 2.0, 1.0) + 0.02 * NOISE[0]
    problem = ipfem.Problem()
    lag = problem.phase("lag", tf=ipfem.Free(0.9))
    fall = problem.phase("fall", t0=lag.tf, tf=3.0)
    x, y, k = lag.state("x"), fall.state("x"), problem.unknown("k", guess=1.0)
    problem.subject_to(x.dot == 0, y.dot == -k * y, y.initial == x.final)
    problem.minimize(lag.misfit(x, times[:10], data[:10]) + fall.misfit(y, times[10:], data[10:]))
    truth = curve_fit(model, times, data, [1.3, 2.0, 1.0])[1]
    assert ipfem.solve(problem).covariance(k, x.initial, lag.tf) == pytest.approx(truth, 5e-3, 1e-8)


@pytest.mark.parametrize(("size", "pace"), [(1e-6, 1e4), (1e6, 1e-3)])
def test_units_do_not_matter(size, pace):
    problem, x, k = decay(3 / pace, guess=pace)
    problem.minimize(problem.misfit(x, TIMES / pace, size * DATA, size * SIGMA))
    found = ipfem.solve(problem).covariance(k / pace, x.initial / size)
    assert found == pytest.approx(fitted()[0].covariance("k", "x.initial"), 1e-3)


def test_a_bound_is_ignored_as_in_curve_fit():
    problem, x, k = decay(upper=1.0)
    problem.minimize(problem.misfit(x, TIMES, DATA))
    truth = curve_fit(closed, TIMES, DATA, [0.5, 1], bounds=(0, [1, 9]))[1]
    assert ipfem.solve(problem).covariance(k, x.initial) == pytest.approx(truth, 1e-3)


def test_what_the_data_cannot_determine_is_named():
    problem, x, k = decay()
    gain = problem.unknown("gain", guess=1.0, lower=0.1, upper=10.0)
    problem.minimize(problem.misfit(gain * x, TIMES, DATA, SIGMA))
    solution = ipfem.solve(problem)
    with pytest.warns(RuntimeWarning, match="cannot determine gain:"):
        matrix = solution.covariance(k, gain)
    assert np.isinf(matrix[1]).all() and "cannot determine gain, x.initial" in str(solution)
    assert matrix[0, 0] == pytest.approx(fitted()[0].covariance("k").item(), 1e-3)


def test_no_data_to_spare():
    problem, x, k = decay()
    problem.minimize(problem.misfit(x, [0.0, 1.0], [2.0, 1.0]))
    solution = ipfem.solve(problem)
    with pytest.warns(RuntimeWarning, match="no data over"):
        assert np.isinf(solution.covariance(k))
    assert solution.covariance(k, absolute_sigma=True).item() == pytest.approx(1.25, 1e-3)


def test_all_survives_saving_and_pickling(tmp_path):
    solution, x, k = fitted()
    solution.save(tmp_path / "fit.npz")
    error = solution.covariance(k).item() ** 0.5
    for other in (ipfem.load(tmp_path / "fit.npz"), pickle.loads(pickle.dumps(solution))):
        assert np.array_equal(other.covariance(k, x.initial), solution.covariance(k, x.initial))
        assert str(other) == str(solution) and f"+/- {error:.2g}" in other._repr_html_()
        assert np.array_equal(other.plot(tmp_path / "fit.png").axes[0].lines[1].get_ydata(), DATA)


def test_missing_entries_are_skipped_in_any_container():
    pandas = pytest.importorskip("pandas")
    data = np.column_stack([DATA, 2 * DATA + 0.1 * NOISE[2]])
    gaps = np.where(NOISE[:2].T > 0.8, np.nan, data)
    masked = np.ma.array(data, mask=np.isnan(gaps))
    frame = pandas.DataFrame(gaps, TIMES)
    problem, x, _ = decay()
    problem.minimize(problem.misfit([x, 2 * x], frame.index, frame.astype("Float64"), [1, 2]))
    solution = ipfem.solve(problem)
    truth = np.nansum(((solution([x, 2 * x], TIMES) - gaps) / [1, 2]) ** 2)
    assert solution.objective == pytest.approx(truth, 1e-5)
    for own in (gaps, masked, frame):
        assert solution(problem.misfit([x, 2 * x], TIMES, own, [1, 2])) == pytest.approx(truth)


def test_an_oscillation_starts_on_its_data():
    times = np.linspace(0, 10, 200)
    problem = ipfem.Problem(tf=10.0)
    x, v, k = problem.state("x"), problem.state("v"), problem.unknown("k")
    problem.subject_to(x.dot == v, v.dot == -k * x)
    problem.minimize(problem.misfit(x, times, np.cos(5 * times)))
    assert ipfem.solve(problem)(k) == pytest.approx(25, 1e-4)


@pytest.mark.parametrize(
    ("data", "sigma", "words"),
    [
        (np.ones((2, 25)), 1, "Transpose"),
        (DATA, 1, r"need \(25, 2\)"),
        (np.ones((25, 2)), 0, "positive"),
        (np.ones((25, 2)), [1, 2, 3], "sigma has shape"),
        (np.full((25, 2), np.nan), 1, "no data"),
        (np.full((25, 2), np.inf), 1, "finite"),
        ("text", 1, "real numbers"),
    ],
)
def test_bad_data(data, sigma, words):
    problem, x, _ = decay()
    with pytest.raises(ipfem.ModelError, match=words):
        problem.misfit([x, x**2], TIMES, data, sigma)


def test_bad_questions():
    solution, x, _ = fitted()
    for wanted, words in ((x, "not `x`"), (x.final, "not `x.final`"), ("kk", "kk")):
        with pytest.raises(ValueError, match=words):
            solution.covariance(wanted)
    for objective, words in (
        (lambda p, x: np.sum((x.at(TIMES) - DATA) ** 2), "problem.misfit"),
        (lambda p, x: np.log(1 + p.misfit(x, TIMES, DATA)), "term of the minimised"),
    ):
        problem, x, k = decay()
        problem.minimize(objective(problem, x))
        with pytest.raises(ValueError, match=words):
            ipfem.solve(problem).covariance(k)


def test_the_case_meets_its_reference():
    case = cases.load("shared_rates_fit")
    solution = ipfem.solve(case.problem)
    assert solution.objective == pytest.approx(case.reference, 1e-6)
    assert "52 data, 48 degrees of freedom" in str(solution)


def test_process_noise_widens_the_error_bars():
    problem = ipfem.Problem(tf=3.0)
    x, k, w = problem.state("x"), problem.unknown("k"), problem.control("w")
    problem.subject_to(x.dot == k + w)
    problem.minimize(problem.misfit(x, TIMES, DATA, 0.1) + problem.integral(w**2))
    basis, noise = np.vander(TIMES, 2), np.minimum.outer(TIMES, TIMES) + 0.01 * np.eye(25)
    truth = np.linalg.inv(basis.T @ np.linalg.solve(noise, basis))
    (swept,) = ipfem.sweep(problem, [{}], workers=1)
    for solution in (swept, ipfem.solve(problem, starts=2)):
        found = solution.covariance("k", "x.initial", absolute_sigma=True)
        assert found == pytest.approx(truth, 1e-4)


@pytest.mark.parametrize("factor", [1e-6, 0.3, 50.0])
def test_unequal_factors_leave_sigma_the_true_noise(factor, tmp_path):
    problem, x, k = decay()
    first, second = (problem.misfit(x, TIMES[p::2], DATA[p::2], SIGMA[p::2]) for p in (0, 1))
    problem.minimize(3 * (first + factor * second))
    solution, weights = ipfem.solve(problem), np.resize([1, factor], len(TIMES))
    best, relative = curve_fit(closed, TIMES, DATA, sigma=SIGMA / np.sqrt(weights))
    slopes = closed(TIMES, *best) * np.array([-TIMES, np.full(len(TIMES), 1 / best[1])]) / SIGMA
    gains = np.linalg.solve(slopes * weights @ slopes.T, slopes * weights)  # by each datum's noise
    solution.save(tmp_path / "fit.npz")
    for own in (solution, ipfem.load(tmp_path / "fit.npz")):
        assert own.covariance(k, x.initial) == pytest.approx(relative, 1e-3)
        found = own.covariance(k, x.initial, absolute_sigma=True)
        assert found == pytest.approx(gains @ gains.T, 1e-3)


def test_a_negligible_misfit_leaves_a_prior_as_it_was():
    problem, x, k = decay()
    extra = 1e-8 * problem.misfit(x, [1.5], [0.28], 0.05)
    problem.minimize(problem.misfit(x, TIMES, DATA, SIGMA) + ((k - 1.3) / 0.02) ** 2 + extra)
    data, sigma = np.append(DATA, 1.3), np.append(SIGMA, 0.02)
    model = lambda t, k, a: np.append(closed(t, k, a), k)  # noqa: E731
    truth = curve_fit(model, TIMES, data, sigma=sigma, absolute_sigma=True)[1]
    found = ipfem.solve(problem).covariance(k, x.initial, absolute_sigma=True)
    assert found == pytest.approx(truth, 1e-3)
