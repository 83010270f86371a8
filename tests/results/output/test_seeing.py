"""Plots, summaries, exports and progress."""

import csv
import io

import numpy as np
import pytest
from matplotlib import pyplot
from pytest import approx

import ipfem
from ipfem.cli import cases
from ipfem.results.output import progress

STATE, CONTROL, TITLE = "=SUM(A1),θ", r"$\frac$", "<script>$x_$"


@pytest.fixture(scope="module")
def problem():
    problem = ipfem.Problem(TITLE, tf=1.0)
    x = problem.state(STATE, initial=0.0, final=1.0)
    u = problem.control(CONTROL, shape=2, upper=0.6)
    clock = problem.state("t", initial=5.0)
    problem.subject_to(x.dot == u.sum(), clock.dot == 1)
    problem.minimize(problem.integral(u @ u))
    return problem


@pytest.fixture(scope="module")
def solution(problem):
    return ipfem.solve(problem, N=2, degree=2)


@pytest.fixture(scope="module")
def bounce():
    return ipfem.solve(cases.load("bounce").problem, N=4)


def panel(figure, label):
    return next(axes for axes in figure.axes if axes.get_ylabel() == label)


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_any_name_can_be_drawn_without_a_window(solution, tmp_path, suffix, start):
    windows = pyplot.get_fignums()
    figure = solution.plot(tmp_path / f"picture.{suffix}")
    assert (tmp_path / f"picture.{suffix}").read_bytes().startswith(start)
    assert pyplot.get_fignums() == windows
    assert [list(line.get_ydata()) for line in panel(figure, CONTROL).lines[2:]] == [[0.6, 0.6]]


def test_without_a_path_the_figure_is_pyplots(solution):
    figure = solution.plot()
    figure.canvas.draw()
    assert figure.number in pyplot.get_fignums()
    pyplot.close(figure)


def test_a_jump_is_drawn_as_a_vertical_line(bounce, tmp_path):
    times, values = panel(bounce.plot(tmp_path / "bounce.png"), "v").lines[0].get_data()
    jump = np.diff(values).argmax()
    assert values[jump + 1] == approx(-values[jump] / 2, rel=1e-4)
    assert times[jump + 1] == approx(times[jump], abs=1e-5)


def test_a_problem_without_time(tmp_path):
    solution = ipfem.solve(cases.load("circle").problem)
    assert len(panel(solution.plot(tmp_path / "circle.png"), "objective").lines) == 1
    assert solution.to_pandas().to_dict("records") == [approx({"x1": 1, "x2": 1}, abs=1e-4)]


def test_summaries(solution):
    assert str(solution).startswith(f"{TITLE}: solved\n  objective       0.5")
    assert "\n" not in repr(solution)
    assert "&lt;script&gt;" in solution._repr_html_()
    assert "<script>" not in solution._repr_html_()


def test_csv_keeps_names_as_text_and_numbers_exact(solution, tmp_path):
    solution.to_csv(tmp_path / "table.csv")
    text = (tmp_path / "table.csv").read_text("utf-8")
    assert text.startswith("\ufeff")
    header, *rows = csv.reader(io.StringIO(text[1:]))
    assert header == ["t_", "'" + STATE, "t", CONTROL + "[0]", CONTROL + "[1]"]
    assert np.array(rows, float).tolist() == solution.to_pandas().reset_index().values.tolist()
    assert [row[0] for row in rows] == ["0.0", "0.25", "0.5", "0.75", "1.0"]


def test_tables_cross_phases(bounce):
    table = bounce.to_pandas([0.0, 2.0, 0.5])
    assert table["phase"].tolist() == ["before", "after", "before"]
    assert table["v"].tolist() == bounce("v", table.index).tolist()
    assert bounce.to_pandas()["phase"].value_counts().tolist() == [17, 17]


def test_only_verbose_prints_in_a_pipe(problem, capsys, monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE", 0.0)
    ipfem.solve(problem, N=2)
    assert capsys.readouterr() == ("", "")
    steps = ipfem.solve(problem, N=2, verbose=True).iterations
    assert len(capsys.readouterr().out.strip().splitlines()) == 1 + steps


@pytest.mark.parametrize(
    ("run", "shown"),
    [
        (lambda problem, **how: ipfem.solve(problem, N=2, **how), "step 1, 2 elements"),
        (lambda problem, **how: ipfem.sweep(problem, [{}], workers=1, **how), "1 of 1 points"),
    ],
)
def test_a_terminal_gets_a_line_that_is_erased(problem, capsys, monkeypatch, run, shown):
    monkeypatch.setattr(progress, "PATIENCE", 0.0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    run(problem, verbose=False)
    assert capsys.readouterr() == ("", "")
    run(problem)
    out, err = capsys.readouterr()
    assert shown in err
    assert not out and "\n" not in err and not err.split("\r")[-2].strip()


def test_a_scalar_named_like_an_entry_keeps_its_column():
    problem = ipfem.Problem("twins", tf=1.0)
    vector, scalar = problem.state("x", shape=1, initial=0.0), problem.state("x[0]", initial=5.0)
    problem.subject_to(vector.dot == 1, scalar.dot == 0)
    assert ipfem.solve(problem).to_pandas([0.5]).values[0] == approx([0.5, 5])


def test_many_states_share_panels_with_a_short_legend(tmp_path):
    problem = ipfem.Problem("many", tf=1.0)
    problem.subject_to(problem.state("T", shape=31, initial=0.0).dot == np.arange(31))
    for i in range(14):
        problem.subject_to(problem.state(f"s{i}", initial=0.0).dot == i)
    axes = panel(ipfem.solve(problem, N=1).plot(tmp_path / "many.png"), "T … s0")
    assert len(axes.lines) == 32
    assert [text.get_text() for text in axes.get_legend().texts] == ["T[0]", "T[10]", "T[21]", "s0"]
