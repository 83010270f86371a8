"""The linear solvers against dense algebra and each other, and on one or two threads."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
from fem.test_assembly import dense, everything, transcribed
from numpy.testing import assert_allclose
from pytest import approx

import ipfem
from ipfem.cli import cases
from ipfem.core.compiled import threads
from ipfem.solver.kkt import system_for
from ipfem.solver.kkt.system import NO_ROWS
from ipfem.solver.multipliers import newton_update

each_back_end = pytest.mark.parametrize(
    "name",
    ["elements", "supernodal", "superlu", pytest.param("cholmod", marks=pytest.mark.cholmod)],
)


class Newton:
    """A linear system with every kind of border, and its dense form on the unknowns not fixed."""

    def __init__(self, count=9, degree=3, least_mu=1e-4, duals=1.0, **options):
        rng = np.random.default_rng(count)
        self.program, x = transcribed(everything(), count, degree, rng, **options)
        y, self.r = rng.normal(size=(2, self.program.row_count))
        self.g, self.mu = (
            self.program.linearise(x, duals * y),
            least_mu * rng.uniform(1, 10, len(y)),
        )
        self.free = self.program.lower < self.program.upper
        self.g[~self.free] = 0.0
        H, J = dense(self.program)
        self.H, self.J = H[self.free][:, self.free], J[:, self.free]
        self.least = np.linalg.eigvalsh(self.H + self.J.T / self.mu @ self.J)[0]

    def factored(self, name, shift, definite=True):
        system = system_for(self.program, name)
        assert system.name == name
        return system, system.factor(np.full(len(self.g), shift), self.mu, definite)

    def step(self, name, shift, r, definite=True):
        system, usable = self.factored(name, shift, definite)
        assert usable
        dx, dy = system.solve(self.g, r, 0.0)
        assert not dx[~self.free].any()
        return np.append(dx[self.free], dy)

    def dense_step(self, shift, r):
        H, J = self.H + shift * np.eye(len(self.H)), self.J
        matrix = np.block([[H, -J.T], [J, np.diag(self.mu)]])
        return -np.linalg.solve(matrix, np.append(self.g[self.free], r))


def assert_same_step(found, expected, count):
    for a, b in zip(np.split(found, [count]), np.split(expected, [count]), strict=True):
        assert_allclose(a, b, rtol=0, atol=1e-7 * np.abs(b).max(), equal_nan=False)


@each_back_end
@pytest.mark.parametrize(
    "options",
    [{}, {"count": 1}, {"degree": 1, "classic": True, "physical": True}, {"least_mu": 1e-7}],
    ids=["default", "one_element", "classic", "stiff"],
)
def test_step_is_that_of_a_dense_solve(name, options):
    newton = Newton(**options)
    shift = 1 + 2 * abs(newton.least)
    for given, r in (newton.r, newton.r), (NO_ROWS, 0 * newton.r):
        found = newton.step(name, shift, given)
        assert_same_step(found, newton.dense_step(shift, r), len(newton.H))


@each_back_end
def test_refinement_repairs_the_rounding_of_a_tiny_weight(name):
    """Only dx is compared: at this weight, the dense solve's own dy has just seven digits."""
    newton = Newton(least_mu=1e-11)
    shift, r, count = 1 + 2 * abs(newton.least), 0 * newton.r, len(newton.H)
    found, expected = newton.step(name, shift, r)[:count], newton.dense_step(shift, r)[:count]
    assert found == approx(expected, abs=1e-8 * np.abs(expected).max())


@each_back_end
def test_a_surplus_shift_is_taken_out_of_the_step(name):
    newton = Newton()
    shift, mass = 1 + 2 * abs(newton.least), newton.program.mass
    system, surplus = system_for(newton.program, name), 3 * shift / mass.max()
    assert system.factor(shift + surplus * mass, newton.mu)
    dx, dy = system.solve(newton.g, newton.r, 1e-9, surplus)
    assert_same_step(
        np.append(dx[newton.free], dy), newton.dense_step(shift, newton.r), len(newton.H)
    )


@each_back_end
def test_newtons_update_of_the_multipliers_takes_rho_out_of_the_step(name):
    newton = Newton(count=1)
    shift, program = 1 + 2 * abs(newton.least), newton.program
    program.omega, rho = newton.mu, 3 * newton.mu
    system = system_for(program, name)
    assert system.factor(np.full(len(newton.g), 5 * shift), program.omega + rho)
    update = newton_update(system, newton.g, newton.r, np.ones(len(rho)), np.inf)
    expected = newton.dense_step(5 * shift, newton.r)[len(newton.H) :]
    assert update == approx(expected, abs=1e-3 * np.abs(expected).max())


@pytest.mark.cholmod
def test_elements_and_cholmod_give_the_same_step_with_every_kind_of_border():
    newton = Newton(count=17, degree=4)
    steps = [newton.step(name, 1 - 2 * newton.least, newton.r) for name in ("elements", "cholmod")]
    assert_same_step(*steps, len(newton.H))


@each_back_end
def test_inertia_turns_at_the_least_eigenvalue(name):
    newton = Newton(duals=10.0)  # large multipliers make the Hessian clearly indefinite
    assert newton.least < -0.1
    verdicts = [newton.factored(name, -share * newton.least)[1] for share in (0.1, 0.999, 1.001, 9)]
    assert verdicts == [False, False, True, True]


@each_back_end
def test_an_indefinite_system_is_solved_on_request(name):
    newton = Newton()
    shift = -0.3 * newton.least
    found = newton.step(name, shift, newton.r, definite=False)
    assert_same_step(found, newton.dense_step(shift, newton.r), len(newton.H))


@each_back_end
def test_a_matrix_with_nan_is_not_definite(name):
    newton = Newton()
    newton.program.blocks[1].hessian[0, 0, 0] = np.nan
    assert not newton.factored(name, 1 - 2 * newton.least)[1]


@each_back_end
@pytest.mark.parametrize("case", ["goddard", "hanging_chain", "bounce", "pendulum_index3"])
def test_whole_solve(name, case):
    case = cases.load(case)
    solution = ipfem.solve(case.problem, linear_solver=name)
    assert solution.objective == approx(case.reference, rel=1e-6)
    assert solution._record.linear_solver == name


@each_back_end
def test_whole_solve_by_the_papers_scheme(name):
    case = cases.load("tanh_ocp")
    solution = ipfem.solve(case.problem, linear_solver=name, **case.options)
    assert solution.objective - case.reference == approx(-3.1e-4, abs=1e-5)


@pytest.mark.parametrize(
    "package",
    [None, SimpleNamespace(), SimpleNamespace(cholmod=SimpleNamespace(ldl_factor=None))],
    ids=["missing", "broken", "version_0.5"],
)
def test_an_unusable_back_end_is_passed_over_or_says_what_to_install(monkeypatch, package):
    monkeypatch.setitem(sys.modules, "sksparse", package)
    advice = r"needs scikit-sparse.*libsuitesparse-dev.*pip install 'scikit-sparse>=0.4.16,<0.5'"
    with pytest.raises(ImportError, match=advice):
        ipfem.solve(cases.load("linear_quadratic").problem, linear_solver="cholmod")
    with pytest.raises(ImportError, match=advice):
        ipfem.minimize(lambda x: (x[0] - 3) ** 2, [0.0], linear_solver="cholmod")
    assert ipfem.minimize(lambda x: (x[0] - 3) ** 2, [0.0]).x == approx([3])


@pytest.mark.parametrize(("name", "N"), [("goddard", 3000), ("tanh_ocp", 60_000)])
def test_two_threads_give_the_result_of_one(name, N, monkeypatch):
    case, pool, handed_over = cases.load(name), threads._pool, []
    monkeypatch.setattr(threads, "_pool", lambda process: handed_over.append(1) or pool(process))
    one = ipfem.solve(case.problem, **case.options | {"N": N, "threads": 1})
    assert not handed_over
    two = ipfem.solve(case.problem, **case.options | {"N": N, "threads": 2})
    assert len(handed_over) > 5 * two.iterations
    assert two.iterations == one.iterations
    assert two.objective == approx(one.objective, rel=1e-10)
    state, times = "v" if name == "goddard" else "y", np.linspace(0, 0.19, 101)
    assert two(state, times) == approx(one(state, times), abs=1e-8)
