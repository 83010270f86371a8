"""`ipfem.minimize`, called like SciPy's function and by it."""

from functools import partial

import numpy as np
import pytest
from pytest import approx
from scipy import optimize
from scipy.optimize import OptimizeWarning, rosen, rosen_der, rosen_hess, rosen_hess_prod

import ipfem

START, TARGET = [-1.2, 1.0], np.array([1.0, 2.5])


@pytest.fixture(params=["directly", "by_scipy"])
def minimize(request):
    by_scipy = partial(optimize.minimize, method=ipfem.minimize)
    return ipfem.minimize if request.param == "directly" else by_scipy


def distance(x, target=0.0):
    return (x - target) @ (x - target)


@pytest.mark.parametrize(
    "derivatives",
    [
        {},
        {"jac": "3-point", "hess": optimize.BFGS()},
        {"jac": lambda x, a: 2 * (x - a), "hess": lambda x, a: 2 * np.eye(len(a))},
        {"jac": lambda x, a: 2 * (x - a), "hessp": lambda x, p, a: 2 * p},
    ],
    ids=["none", "schemes", "hess", "hessp"],
)
def test_args_in_third_place_or_by_name(minimize, derivatives):
    assert minimize(distance, START, (TARGET,), **derivatives).x == approx(TARGET)
    assert minimize(distance, START, TARGET, **derivatives).x == approx(TARGET)
    assert minimize(distance, START, args=(TARGET,), **derivatives).x == approx(TARGET)


def test_args_with_a_joint_gradient(minimize):
    both = minimize(lambda x, a: (distance(x, a), 2 * (x - a)), START, (TARGET,), jac=True)
    assert both.x == approx(TARGET)


def test_all_places_in_scipys_order():
    result = ipfem.minimize(distance, START, (TARGET,), None, None, None, None, [(0, 2)] * 2)
    assert result.x == approx([1, 2])
    with pytest.raises(TypeError, match="multiple values for argument 'args'"):
        ipfem.minimize(distance, START, (TARGET,), args=(TARGET,))


def test_hessian_products_are_used(minimize):
    products = minimize(rosen, START, jac=rosen_der, hessp=rosen_hess_prod)
    whole = minimize(rosen, START, jac=rosen_der, hess=rosen_hess)
    assert (products.nit, products.nfev) == (whole.nit, whole.nfev)


def test_dict_constraints_with_bounds(minimize):
    """The point of x - 2y + 2 >= 0 nearest to the target, and then of the line x = 2 too."""
    side = {"type": "ineq", "fun": lambda x, b: x[0] - 2 * x[1] + b, "args": (2,)}
    line = {"type": "eq", "fun": lambda x: x[0] - 2, "jac": lambda x: [1, 0]}
    solve = partial(minimize, distance, START, (TARGET,), bounds=[(0, None)] * 2)
    assert solve(constraints=side).x == approx([1.4, 1.7])
    assert solve(constraints=[side | {"jac": lambda x, b: [1, -2]}, line]).x == approx([2, 2])


def test_callbacks_see_every_step(minimize):
    points, states = [], []
    result = minimize(rosen, START, callback=points.append)
    minimize(rosen, START, callback=lambda intermediate_result: states.append(intermediate_result))
    assert len(points) == result.nit
    assert points[-1] == approx(result.x)
    assert [state.fun for state in states] == approx([rosen(x) for x in points])


def test_callbacks_can_stop(minimize):
    def stop(x):
        raise StopIteration

    for callback, steps in ((stop, 1), (lambda x, state: state.nit == 3, 3)):
        result = minimize(rosen, START, callback=callback)
        assert (result.status, result.success, result.nit) == ("interrupted", False, steps)


def test_tol_and_options(minimize, capsys):
    loose, tight = (minimize(lambda x: x[0] ** 4, [1.0], tol=tol) for tol in (1e-3, 1e-10))
    assert 4 * tight.x[0] ** 3 <= 1e-10 < 4 * loose.x[0] ** 3 <= 1e-3
    assert minimize(rosen, START, options={"maxiter": 2, "disp": True}).nit == 2
    assert "iteration limit" in capsys.readouterr().out
    one = {"type": "eq", "fun": lambda x: x - 1}
    assert minimize(distance, [0.0], constraints=one, options={"omega": 0.5}).x == approx([0.5])
    with pytest.warns(OptimizeWarning, match="Unknown solver options: ftol"):
        assert minimize(rosen, START, options={"ftol": 1e-9}).success


def test_a_misspelt_keyword_is_refused():
    with pytest.raises(TypeError, match="constraint"):
        ipfem.minimize(rosen, START, constraint=[])


@pytest.mark.parametrize(
    "form",
    [
        lambda: {"bounds": [(0, 0.5)]},
        lambda: {"bounds": zip([0, None], [0.5, 1], strict=True)},
        lambda: {"constraints": {1: {"type": "eq", "fun": lambda x: x[0] - 3}}.values()},
        lambda: {"constraints": ({"type": "ineq", "fun": lambda x, k=k: -x[k]} for k in (0, 1))},
        lambda: {"jac": lambda x: 2 * (x - [1, 2])[:, None], "bounds": [(0, 1.5)] * 2},
        lambda: {"options": {"maxiter": 1e3}},
        lambda: {"options": {"maxiter": np.inf}},
    ],
)
def test_other_forms_that_scipy_takes(form):
    def distance(x):
        return (x[0] - 1) ** 2 + (x[1] - 2) ** 2

    keywords = form()
    if not isinstance(given := keywords.get("constraints", []), list):
        keywords["constraints"] = list(given)
    ours = ipfem.minimize(distance, [0.0, 0.0], **form())
    assert ours.success
    assert ours.x == approx(optimize.minimize(distance, [0.0, 0.0], **keywords).x, abs=1e-4)


@pytest.mark.parametrize(
    "constraint",
    [
        optimize.LinearConstraint([[1, 1], [1, 0]], -np.inf, [2, 9], keep_feasible=[True, False]),
        optimize.NonlinearConstraint(lambda x: x @ x, -np.inf, 2, keep_feasible=True),
    ],
)
def test_the_objective_is_called_only_inside_a_kept_constraint(constraint):
    def cost(x):
        assert (x @ x if hasattr(constraint, "fun") else x.sum()) <= 2
        return (x[0] - x[1]) ** 2 - 100 * x.sum()

    result = ipfem.minimize(cost, [0.0, -1.0], constraints=constraint)
    assert result.success and result.x == approx([1, 1], abs=1e-6)


@pytest.mark.parametrize(("x0", "omega"), [(0.0, None), (1.0, None), (2.0, 1e-9)])
def test_a_constraint_that_cannot_be_kept_says_so(x0, omega):
    constraint = optimize.LinearConstraint([[1]], 1, np.inf, keep_feasible=True)
    with pytest.warns(optimize.OptimizeWarning, match="keep_feasible is ignored") as told:
        result = ipfem.minimize(lambda x: x @ x, [x0], constraints=constraint, omega=omega)
    assert result.x == approx([1]) and told[0].filename == __file__


def test_a_function_in_single_precision():
    result = ipfem.minimize(lambda x: np.float32(1 + ((x - [1, 2]) ** 2).sum()), [0, 0], tol=1e-3)
    assert result.success and result.x == approx([1, 2], abs=1e-2)
