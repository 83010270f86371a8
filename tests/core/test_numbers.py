"""Every way in for numbers reads every mark of a missing value alike."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ipfem
from ipfem.core.numbers import floats

MASKED = np.ma.masked_equal([0.0, -999.0, 1.0], -999.0)
NULLABLE = pd.Series([0.0, None, 1.0], dtype="Float64")
GAPS = {
    "masked": MASKED,
    "masked integers": MASKED.astype(int),
    "masked objects": MASKED.astype(object),
    "list with masked": [0.0, np.ma.masked, 1.0],
    "tuple of masked scalars": tuple(MASKED[k : k + 1].reshape(()) for k in range(3)),
    "nullable": NULLABLE,
    "nullable integers": NULLABLE.astype("Int64"),
    "list with NA": NULLABLE.tolist(),
    "objects with NA": NULLABLE.to_numpy(object),
    "NaN": [0.0, np.nan, 1.0],
}
gaps = pytest.mark.parametrize("gap", GAPS.values(), ids=GAPS)


def model(**keywords):
    problem = ipfem.Problem(tf=1.0)
    x = problem.state("x", shape=3, **{"initial": 1.0} | keywords)
    problem.subject_to(x.dot == -problem.parameter("k", np.ones(3)) * x)
    return problem, x


@pytest.fixture(scope="module")
def solution():
    return ipfem.solve(model()[0], N=2)


ENTRIES = {
    **{
        word: lambda gap, word=word: model(**{word: gap})
        for word in ("initial", "final", "lower", "upper", "guess", "scale")
    },
    "rows of a bound": lambda gap: model()[0].state("y", shape=(2, 3), lower=[gap, gap]),
    "beside an expression": lambda gap: (m := model())[0].control(
        "u", shape=(2, 3), upper=[m[1], gap]
    ),
    "function as a guess": lambda gap: ipfem.solve(model(guess=lambda t: gap)[0]),
    "parameter": lambda gap: model()[0].parameter("p", gap),
    "new value": lambda gap: ipfem.solve(model()[0], parameters={"k": gap}),
    "sweep": lambda gap: ipfem.sweep(model()[0], {"k": [gap]}, workers=1),
    "values": lambda gap: model()[0].control("u", values=gap),
    "hold": lambda gap: model()[0].control("u", hold=gap),
    "operand": lambda gap: model()[1] * gap,
    "stacked": lambda gap: np.stack([model()[1], gap]),
    "joined": lambda gap: np.concatenate([model()[1], gap]),
    "history": lambda gap: model()[1].delayed(0.5, history=gap),
    "at": lambda gap: model()[1].at(gap),
    "interp": lambda gap: np.interp(model()[1], [0, 1, 2], gap),
    "grid": lambda gap: ipfem.table(gap, [0, 1, 2]),
    "rows of a table": lambda gap: ipfem.table([[0, 1], [0, 1, 2]], [gap, gap]),
    "mesh": lambda gap: ipfem.solve(model()[0], mesh=gap),
    "x0": lambda gap: ipfem.minimize(lambda x: x @ x, gap),
    "bounds": lambda gap: ipfem.minimize(
        lambda x: x @ x, [1] * 3, bounds=[(low, 9) for low in gap]
    ),
}


@gaps
@pytest.mark.parametrize("entry", ENTRIES)
def test_a_missing_value_is_refused(entry, gap):
    with pytest.raises(ValueError, match=r"(?i)nan|finite"):
        ENTRIES[entry](gap)


@gaps
def test_a_misfit_skips_it(gap):
    problem = ipfem.Problem(tf=2.0)
    level = problem.state("level", shape=2)
    problem.subject_to(level.dot == 0)
    problem.minimize(
        problem.misfit(level[0], [0, 1, 2], gap) + problem.misfit(level[1], gap, [1, 9, 2])
    )
    assert ipfem.solve(problem)("level", 0.0) == approx([0.5, 1.5])


@gaps
def test_it_is_no_time_and_no_argument_of_a_table(gap, solution):
    with pytest.raises(ValueError, match="nan"):
        solution("x", gap)
    assert ipfem.table([0, 1], [2, 4])(gap) == approx([2, np.nan, 4], nan_ok=True)


@gaps
def test_from_a_black_box_it_means_undefined(gap):
    problem = ipfem.Problem(tf=1.0)
    x = problem.state("x", initial=1.0)
    problem.subject_to(x.dot == np.sum(ipfem.function(lambda x: gap)(x)))
    assert ipfem.solve(problem, N=2, check=False).status == "invalid_number"


def test_frames_with_nullable_columns():
    frame = pd.DataFrame({"a": [1.5, None], "b": [1, 2]}).convert_dtypes()
    for given in (frame, frame.to_numpy(), frame.to_numpy().tolist()):
        np.testing.assert_equal(floats(given, "the data"), [[1.5, 1], [np.nan, 2]])


def test_an_empty_mask_changes_nothing_and_the_result_is_a_copy():
    for given in (np.ma.array([1.0, 2.0]), np.array([1.0, 2.0])):
        found = floats(given, "the data")
        assert type(found) is np.ndarray and found.tolist() == [1, 2]
        assert not np.shares_memory(found, given)


@pytest.mark.parametrize("given", [None, "1", [1, [2, 3]], [1j], {"a": 1}, [object()]])
def test_what_is_no_array_of_real_numbers(given):
    with pytest.raises(ipfem.ModelError, match="the data must consist of real numbers"):
        floats(given, "the data")
