"""The benchmark tells right answers from wrong ones, and its peers solve the same problems."""

import math
import subprocess
from importlib import import_module
from statistics import median
from types import SimpleNamespace

import closed_loop
import numpy as np
import pytest
from benchmarks import accuracy, cases, isolated, timing
from benchmarks.report import NO_ANSWER, Report
from manual import BEGIN, END, replace_measured


@pytest.mark.parametrize(
    ("success", "error", "expected"),
    [(True, 9e-7, True), (True, -2e-6, False), (True, math.nan, False), (False, 0, False)],
)
def test_answer_must_be_claimed_and_right(success, error, expected):
    answer = SimpleNamespace(success=success, objective=30 * (1 + error))
    assert cases.reached("double_integrator_min_time", answer) == expected


def test_results_replace_only_the_measured_part_of_a_page(tmp_path):
    report = Report()
    report.add("fast", "3× faster", right=True)
    report.add("slow", "2× slower", right=True)
    report.add("fast but wrong", "9× faster", right=False)
    page = tmp_path / "page.md"
    page.write_text(f"before\n{BEGIN}\nstale\n{END}\nafter\n")
    replace_measured(page, report.markdown())
    lines = page.read_text("utf-8").splitlines()
    assert (lines[0], lines[-1]) == ("before", "after") and "stale" not in lines
    figures = [line.split(" | ")[-1].strip(" |") for line in lines if "×" in line]
    assert figures == ["3× faster", "2× slower", f"{NO_ANSWER} 9× faster"]


def test_race_takes_turns_and_keeps_the_fastest_runs(monkeypatch):
    clock, order = [0.0], []
    monkeypatch.setattr(timing, "time", SimpleNamespace(perf_counter=lambda: clock[0]))

    def job(name, durations):
        def run():
            order.append(name)
            clock[0] += durations.pop(0)

        return run

    runs = timing.race(job("a", [8, 2, 1]), job("b", [3, 5, 1]))
    assert order == list("abab") and [run.seconds for run in runs] == [2, 3]


def test_accuracy_row_reports_a_false_success(monkeypatch):
    monkeypatch.setattr(timing, "BUDGET", 0)
    report = Report(only=("van_der_pol",))
    accuracy.accuracy(report)
    monkeypatch.setattr(cases, "reference", lambda name: 1.05)
    accuracy.accuracy(report)
    assert [one.right for one in report.measurements] == [True, False]


def test_isolated_solve_reports_answer_and_memory():
    run = isolated.run("van_der_pol", N=5000)
    assert cases.reached("van_der_pol", run) and 1e6 < run.growth < run.peak


def test_isolated_solve_over_its_memory_limit_is_no_answer():
    run = isolated.run("van_der_pol", N=10**8)
    assert not run.success and "MemoryError" in run.status


def test_isolated_solve_over_its_time_limit_is_no_answer(monkeypatch):
    def expire(*arguments):
        raise subprocess.TimeoutExpired("python", 150)

    monkeypatch.setattr(isolated, "python", expire)
    assert isolated.run("van_der_pol").status == "stopped after 150 s"


def test_closed_loop_swings_the_pole_up_in_few_steps():
    states, forces, plans = zip(*closed_loop.closed_loop(closed_loop.controller()), strict=True)
    assert np.abs(states[-1] - closed_loop.UPRIGHT).max() < 0.05 and np.abs(forces).max() <= 20
    assert median(plan.iterations for plan in plans) <= 5


@pytest.mark.parametrize(
    ("module", "settings"),
    [("radau", "IPOPT"), ("stagewise", "FATROP"), ("pseudospectral", "YAPSS")],
)
def test_peer_solves_a_case_with_a_free_time(module, settings):
    pytest.importorskip("casadi")
    pytest.importorskip("yapss")
    peer, hindsight = (import_module(f"benchmarks.peers.{name}") for name in (module, "hindsight"))
    answer = peer.solve(cases.form("goddard"), getattr(hindsight, settings)["goddard"])
    assert cases.reached("goddard", answer)
