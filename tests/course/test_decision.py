"""The rules between two meshes, on made-up verifications and without a solve."""

from dataclasses import replace

from pytest import approx

from ipfem.accuracy.verify.verification import Verification
from ipfem.course.decision import MAX_MESHES, PATIENCE, Decision, decide
from ipfem.fem.penalty import TWO_WEIGHTS

GOOD = Verification(tol=1e-6, allowed=1e-6, shortfall=0.5, tau=1e-9, final_tau=1e-9, elements=16)


def course(*meshes, penalty=TWO_WEIGHTS):
    """The decisions, up to the one that stops. Each mesh is how it differs from a good one."""
    decisions = [Decision(penalty)]
    for changes in meshes:
        decisions.append(decide(decisions[-1], replace(GOOD, **changes)))
        if decisions[-1].stop:
            break
    return decisions[1:]


def test_a_success_ends_the_course():
    first, last = course({"shortfall": 50}, {}, {})
    assert (first.accepted, first.stop, last.accepted, last.keep) == (False, False, True, True)


def test_no_success_while_the_barrier_is_wide():
    (decision,) = course({"tau": 1e-6})
    assert not decision.accepted
    assert decision.last_tau == GOOD.final_tau


def test_switches_are_polished_for_a_few_meshes_and_a_success_is_never_given_back():
    decisions = course({"settled": False}, *[{"shortfall": 3}] * 20)
    assert len(decisions) < 10
    assert [d.keep for d in decisions] == [True] + [False] * (len(decisions) - 1)
    assert decisions[-1].accepted


def test_the_best_failure_is_kept():
    decisions = course(*({"shortfall": s} for s in (100, 10, 30, 5)))
    assert [d.keep for d in decisions] == [True, True, False, True]


def test_stagnation_lowers_the_weights_and_then_gives_up():
    decisions = course(*[{"shortfall": 10}] * 30)
    assert len(decisions) == PATIENCE + 2
    assert decisions[1].penalty == TWO_WEIGHTS
    assert decisions[2].penalty.high < TWO_WEIGHTS.high
    assert decisions[2].penalty.low == TWO_WEIGHTS.low > decisions[3].penalty.low


def test_growth_without_gain_is_given_up_sooner():
    assert len(course(*({"shortfall": 10, "elements": 16 * 3**k} for k in range(30)))) < PATIENCE


def test_steady_gains_go_on_but_not_for_ever():
    assert len(course(*({"shortfall": 1e30 / 2**k} for k in range(90)))) == MAX_MESHES


def test_each_bias_tightens_its_own_continuation():
    (weights,) = course({"shortfall": 9, "relaxations": {"weights": 1e-5}})
    (roots,) = course({"shortfall": 9, "relaxations": {"roots": 1e-5}})
    assert weights.penalty == replace(TWO_WEIGHTS, low=TWO_WEIGHTS.low / 10)
    assert roots.penalty == replace(TWO_WEIGHTS, rounding=TWO_WEIGHTS.rounding / 10)


def test_a_slow_solve_damps_oscillation_unless_ramps_explain_it():
    slow, ramped = {"shortfall": 9, "steps": 55}, replace(TWO_WEIGHTS, ramps={7: 0.1})
    assert course(slow)[0].penalty.high < TWO_WEIGHTS.high
    assert course(slow, penalty=ramped)[0].penalty == ramped


def test_a_mesh_that_needs_its_residual_is_not_locked():
    slow = {"shortfall": 9, "steps": 55, "unresolved": 0.1}
    assert course(slow)[0].penalty.high == TWO_WEIGHTS.high


def test_the_barrier_follows_the_scaled_error():
    (decision,) = course({"shortfall": 9, "mesh_error": 0.5, "size": 1e3})
    assert (decision.first_tau, decision.last_tau) == approx((5e-5, 5e-8))
