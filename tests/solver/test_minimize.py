"""`ipfem.minimize`, the solver alone, against closed forms."""

import numpy as np
import pytest
from pytest import approx
from scipy import sparse
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeResult,
    rosen,
    rosen_der,
    rosen_hess,
)

import ipfem

BACK_ENDS = ["superlu", "supernodal", pytest.param("cholmod", marks=pytest.mark.cholmod)]


def solved(*args, **options):
    result = ipfem.minimize(*args, **options)
    assert isinstance(result, OptimizeResult)
    assert (result.status, result.success) == ("solved", True)
    assert result.nit == len(result.history)
    return result


def square(x):
    return x @ x / 2


@pytest.mark.parametrize("preset", [None, "classic"])
@pytest.mark.parametrize(
    "functions",
    [
        {"fun": rosen, "jac": rosen_der, "hess": rosen_hess},
        {"fun": rosen, "jac": rosen_der, "hess": lambda x: sparse.csr_array(rosen_hess(x))},
        {"fun": rosen, "jac": rosen_der},
        {"fun": lambda x: (rosen(x), rosen_der(x)), "jac": True},
        {"fun": rosen},
    ],
    ids=["dense", "sparse", "no_hessian", "together", "no_derivatives"],
)
def test_rosenbrock(functions, preset):
    start = np.array([-1.2, 1.0])
    assert solved(x0=start, preset=preset, **functions).x == approx([1, 1], abs=1e-6)
    assert start.tolist() == [-1.2, 1.0]


@pytest.mark.parametrize("form", [np.array, sparse.coo_array, sparse.csc_matrix, None])
@pytest.mark.parametrize("method", ["malm", "alm"])
def test_the_lowest_point_of_a_circle(form, method):
    """(3, 4) = λ · 2x on ‖x‖ = 1."""
    given = form and {"jac": lambda x: form([2 * x]), "hess": lambda x, v: form(2 * v * np.eye(2))}
    circle = NonlinearConstraint(lambda x: x @ x, 1, 1, **given or {})
    result = solved(lambda x: x @ [3, 4], [1.0, 0.5], constraints=circle, method=method)
    assert result.x == approx([-0.6, -0.8], abs=1e-7)
    assert (result.fun, *result.multipliers) == approx((-5, -2.5), abs=1e-6)
    assert result.residual < 1e-7


@pytest.mark.parametrize("linear_solver", BACK_ENDS)
@pytest.mark.parametrize("preset", [None, "classic"])
@pytest.mark.parametrize("method", ["malm", "qpm"])
@pytest.mark.parametrize("omega", [1.0, 1e-2, 1e-4])
def test_a_weight_with_more_equations_than_unknowns(omega, method, preset, linear_solver):
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(7, 4)), rng.normal(size=7)
    options = {"omega": omega, "method": method, "preset": preset, "linear_solver": linear_solver}
    derivatives = {"jac": lambda x: x, "hess": lambda x: np.eye(4)}
    result = solved(
        square, np.ones(4), constraints=LinearConstraint(A, b, b), **derivatives, **options
    )
    x = np.linalg.solve(A.T @ A + omega * np.eye(4), A.T @ b)
    assert result.x == approx(x, abs=1e-7)
    assert (result.fun, result.residual) == approx((square(x), np.linalg.norm(A @ x - b)), rel=1e-6)
    assert result.multipliers == approx((b - A @ x) / omega, rel=1e-4)


@pytest.mark.parametrize("linear_solver", BACK_ENDS)
def test_a_large_sparse_program(linear_solver):
    """Neighbours differ by one, so the shortest x is centred on zero."""
    n = 5000
    steps = sparse.eye(n - 1, n, 1) - sparse.eye(n - 1, n)
    options = {"constraints": LinearConstraint(steps, 1, 1), "linear_solver": linear_solver}
    result = solved(
        lambda x: square(x) / n**2, np.zeros(n), lambda x: x / n**2, lambda x: sparse.eye(n) / n**2,
        **options,
    )  # fmt: skip
    assert result.x == approx(np.arange(n) - (n - 1) / 2, abs=1e-4)


@pytest.mark.parametrize(
    "bounds",
    [
        [(0, 1), (None, 1), (0, None), (3, 3)],
        Bounds([0, -np.inf, 0, 3], [1, 1, np.inf, 3]),
        np.array([(0, 1), (-np.inf, 1), (0, np.inf), (3, 3)]),
    ],
    ids=["pairs", "Bounds", "array"],
)
@pytest.mark.parametrize("preset", [None, "classic"])
def test_bounds_clip_the_target(bounds, preset):
    result = solved(
        lambda x: square(x - [0.4, 2, -1, 0]), [9, 9, -9, 9], bounds=bounds, preset=preset
    )
    assert result.x == approx([0.4, 1, 0, 3], abs=1e-7)


def test_bounds_keep_a_logarithm_defined():
    """The distribution of greatest entropy is uniform, and λ = 1 + log x."""
    total = LinearConstraint(np.ones(4), 1, 1)
    options = {"constraints": total, "bounds": Bounds(0, np.inf)}
    result = solved(lambda x: x @ np.log(x), [9, 1e-6, 1, 1], lambda x: 1 + np.log(x), **options)
    assert result.x == approx(0.25, abs=1e-7)
    assert result.multipliers == approx([1 - np.log(4)], abs=1e-6)


def test_inequalities_and_the_signs_of_their_multipliers():
    """Each entry has its own limit: active from below, active from above, and idle."""
    constraints = [
        LinearConstraint([1, 0, 0], 2, np.inf),
        NonlinearConstraint(lambda x: [x[1] ** 2, np.exp(x[2])], [-np.inf, 0.1], [4, 50]),
    ]
    result = solved(lambda x: square(x - [0, 5, 1]), [0, 0, 0], constraints=constraints)
    assert result.x == approx([2, 2, 1], abs=1e-7)
    assert result.multipliers == approx([2, -3 / 4, 0], abs=1e-6)


def test_a_weight_softens_only_the_side_that_is_violated():
    limits = LinearConstraint(np.eye(2), -np.inf, 1)
    result = solved(lambda x: square(x - [3, 0]), [0, 0], constraints=limits, omega=0.5)
    assert result.x == approx([5 / 3, 0], abs=1e-7)
    assert result.residual == approx(2 / 3)


def test_redundant_equations():
    twice = LinearConstraint([[1, 1], [2, 2]], [2, 4], [2, 4])
    result = solved(square, [5, -1], constraints=twice)
    assert result.x == approx([1, 1], abs=1e-7)
    assert result.multipliers @ [1, 2] == approx(1, abs=1e-6)


def test_the_right_multipliers_save_steps():
    options = {"constraints": LinearConstraint([1, 1], 200, 200), "preset": "classic"}
    options |= {"jac": lambda x: x, "hess": lambda x: np.eye(2)}
    cold, warm = (solved(square, [0, 0], multipliers0=y, **options) for y in (None, [100]))
    assert warm.x == approx([100, 100])
    assert warm.nit < cold.nit


def test_nan_at_a_trial_point_shortens_the_step():
    """Newton's first step from 10 leads to -80."""
    result = solved(lambda x: x[0] - np.log(x[0]), [10], lambda x: 1 - 1 / x, lambda x: x**-2.0)
    assert result.x == approx([1])


@pytest.mark.parametrize(
    ("status", "fun", "options"),
    [
        ("infeasible", square, {"constraints": LinearConstraint([[1, 1], [1, 1]], [0, 1], [0, 1])}),
        ("infeasible", square, {"constraints": NonlinearConstraint(square, -np.inf, -1)}),
        (
            "infeasible",
            square,
            {"constraints": LinearConstraint([1, 1], 3), "bounds": Bounds(0, 1)},
        ),
        ("unbounded", np.sum, {}),
        ("unbounded", lambda x: -square(x), {"constraints": LinearConstraint([1, -1], 0, 0)}),
        ("invalid_number", lambda x: np.nan, {}),
        ("invalid_number", square, {"jac": lambda x: x * np.inf}),
        ("invalid_number", square, {"constraints": NonlinearConstraint(lambda x: np.nan, 0, 0)}),
        ("iteration_limit", rosen, {"max_iterations": 2}),
    ],
)
def test_a_failure_has_its_status(status, fun, options):
    result = ipfem.minimize(fun, [0.5, 0.7], **options)
    assert (result.status, result.success) == (status, False)
    assert result.message


def test_ctrl_c_keeps_the_last_iterate():
    seen = []

    def hess(x):
        seen.append(x.copy())
        if len(seen) == 5:
            raise KeyboardInterrupt
        return rosen_hess(x)

    result = ipfem.minimize(rosen, [-1.2, 1], rosen_der, hess)
    assert result.status == "interrupted"
    assert result.fun == approx(rosen(result.x))
    assert result.fun <= rosen(seen[-2]) < rosen(seen[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x0": []}, "x0 must hold at least one"),
        ({"x0": [1, np.nan]}, "only finite"),
        ({"fun": lambda x: x}, "fun must return one number, not 2"),
        ({"jac": lambda x: np.ones(3)}, r"first derivative of fun .* must be \(1, 2\)"),
        ({"hess": lambda x: np.eye(3)}, r"second derivative of fun .* must be \(2, 2\)"),
        ({"bounds": [(0, 1)] * 3}, "3 pairs, but x0 has 2"),
        ({"bounds": [(0, 1), (2, 1)]}, "entry 1 of x has the lower bound 2"),
        ({"constraints": sum}, "constraint 0 must be SciPy's"),
        ({"constraints": {"type": "<=", "fun": sum}}, "constraint 0 needs the 'type'"),
        ({"jac": [1, 2]}, "jac must be a function"),
        ({"callback": 3}, "callback must be a function"),
        ({"constraints": NonlinearConstraint(sum, 1, 0)}, "entry 0 of constraint 0"),
        (
            {"constraints": LinearConstraint([1, 1], 0, 0), "multipliers0": [1, 2]},
            "must be 1 finite",
        ),
        ({"omega": -1}, "omega must be"),
        ({"omega": np.nan}, "omega must be"),
        ({"method": "qpm"}, "needs omega > 0"),
        ({"method": "BFGS"}, "method must be one of"),
        ({"linear_solver": "elements"}, "needs a mesh"),
        ({"tol": 0}, "tol must be"),
        ({"max_iterations": 0}, "max_iterations must be"),
    ],
)
def test_bad_input_is_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        ipfem.minimize(**{"fun": square, "x0": [1.0, 2.0]} | options)


def test_a_start_on_a_saddle_is_left():
    assert solved(lambda x: x[0] * x[1], [0, 0], bounds=Bounds(-1, 1)).fun == approx(-1)
    assert solved(lambda x: (x[0] ** 2 - 1) ** 2 + x[1] ** 2, [0, 1]).fun == approx(0, abs=1e-12)


def test_an_objective_that_overpowers_the_first_penalty_is_not_infeasible():
    """The least surface of a box of volume 1. At zero, the volume has no slope to follow."""
    volume = NonlinearConstraint(np.prod, 1, np.inf)
    result = solved(
        lambda x: 1e3 * x @ np.roll(x, 1), [1, 2, 3], constraints=volume, bounds=Bounds(0)
    )
    assert result.x == approx([1, 1, 1], abs=1e-6)


@pytest.mark.parametrize("given", [False, True], ids=["no_gradient", "gradient"])
@pytest.mark.parametrize("rate", [1e-2, 1e2, 1e4, 1e6, 1e9])
def test_differences_follow_a_function_that_varies_fast(rate, given):
    jac = (lambda x: rate * np.sinh(rate * x - 1)) if given else None
    result = solved(lambda x: np.cosh(rate * x - 1), [0.0], jac)
    assert rate * result.x == approx([1], abs=1e-5)


def test_entries_of_unlike_lengths():
    result = solved(lambda x: np.exp(z := x * [1e6, 1] - [1, 2]).sum() - z.sum(), [0, 0])
    assert result.x == approx([1e-6, 2], rel=1e-6)


def test_a_minimum_close_to_a_singular_bound():
    result = solved(lambda x: 1e7 * x - np.log(x), [1.0], bounds=[(0, None)])
    assert result.x == approx([1e-7], rel=1e-5)


@pytest.mark.parametrize("preset", [None, "classic"])
def test_a_hessian_far_too_large_is_no_success(preset):
    result = ipfem.minimize(
        square, [1.0], lambda x: x, lambda x: 1e40, preset=preset, max_iterations=20
    )
    assert not result.success


def test_functions_are_called_only_within_the_bounds():
    box = np.array([(0, 1), (0, 1), (2, 2), (0, 1e-7)])

    def checked(x):
        assert (box[:, 0] <= x).all() and (x <= box[:, 1]).all()
        return x

    options = {"bounds": box, "constraints": NonlinearConstraint(lambda x: checked(x)[0], -1, 5)}
    result = solved(lambda x: square(checked(x) - [-1, 3, 0, 1]), [0, 1, 2, 0], **options)
    assert result.x == approx([0, 1, 2, 1e-7], abs=1e-8)


def test_functions_may_reuse_their_result_and_change_their_argument():
    out = np.empty(1)

    def circle(x):
        x **= 2
        out[0] = x.sum()
        return out

    result = solved(lambda x: x @ [3, 4], [1, 0.5], constraints=NonlinearConstraint(circle, 1, 1))
    assert result.x == approx([-0.6, -0.8], abs=1e-7)


@pytest.mark.parametrize("start", [0.2, 3000.2, 6000.2, 20000.2, 1e6 + 0.2])
def test_a_wave_whose_period_divides_the_step_is_seen(start):
    assert solved(lambda x: -np.cos(2 * np.pi * x), [start], tol=1e-6).fun == approx(-1)


@pytest.mark.parametrize("jac", [None, lambda x: 2 * x])
@pytest.mark.parametrize("width", [2e-16, 1e-15, 1e-13])
def test_bounds_that_all_but_coincide(jac, width):
    result = solved(lambda x: x @ x, [0.3, 1], jac, bounds=[(0.3, 0.3 + width), (None, None)])
    assert result.x == approx([0.3, 0], abs=1e-8)


@pytest.mark.parametrize("size", [1e-8, 1e-9, 1e-11])
def test_a_tiny_entry_under_a_logarithm(size):
    def cost(x):
        return x[0] / size - np.log(x[0] / size) + (x[1] - 1) ** 2

    result = solved(cost, [3 * size, 0], bounds=[(0, None), (None, None)])
    assert result.x / [size, 1] == approx([1, 1], rel=1e-5)
