"""The paper's two figures, from our solutions."""

import numpy as np
from matplotlib.figure import Figure

from .experiments import POINT_A, POINT_B, START, circles, solve_circle, solve_control

EPSILON = 0.1  # large enough to tell the two circles apart


def weights() -> Figure:
    """The control problem on 40 elements, with too large, a fitting and too small a weight."""
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    state, control, detail = figure.subplots(1, 3)
    t = np.linspace(0, np.pi / 2, 401)
    y = np.sin(t) / (np.cos(t) - 2)
    u = (1 - 2 * np.cos(t)) / (np.cos(t) - 2) ** 2 - y**2 / 2
    solutions = {omega: solve_control(omega, 40) for omega in (1e2, 1e-1, 1e-4)}
    for axes, name, exact in ((state, "y", y), (control, "u", u), (detail, "u", u)):
        axes.plot(t, exact, "k--", label="exact", zorder=3)
        for omega, solution in solutions.items():
            axes.plot(t, solution(name, t), label=f"ω = {omega:g}")
        axes.set(xlabel="t", ylabel=name, xlim=(0, np.pi / 2))
    detail.set(ylabel="u, enlarged", ylim=(-1.3, 0.3))  # the largest weight lets u reach -ω
    figure.legend(*state.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def circle() -> Figure:
    """The two constraints, the objective's contours, and the minimisers as ω falls."""
    figure = Figure(figsize=(7.4, 4.4), layout="compressed")
    axes = figure.subplots()
    grid = np.meshgrid(np.linspace(-0.4, 1.7, 200), np.linspace(-0.1, 1.8, 200))
    axes.contour(*grid, grid[0] + grid[1], 12, colors="tab:red", linewidths=0.5, alpha=0.6)
    for level in circles(grid, EPSILON):
        axes.contour(*grid, level, [0], colors="tab:blue")
    axes.plot([], color="tab:blue", label=f"c = 0, ε = {EPSILON:g}")
    axes.plot([], color="tab:red", linewidth=0.5, label="contours of f")
    axes.plot(*POINT_A, "*", color="white", markeredgecolor="black", markersize=18, label="A")
    axes.plot(*POINT_B, "k*", markersize=18, label="B")
    axes.plot(*START, "kx", label="start")
    for omega, colour in ((1, "C1"), (1e-1, "C2"), (1e-2, "C4"), (1e-4, "C5")):
        x = solve_circle(omega, EPSILON, "malm").x
        axes.plot(*x, "o", color=colour, markersize=5, label=f"minimiser, ω = {omega:g}")
    axes.set(xlabel="$x_1$", ylabel="$x_2$", aspect="equal")
    axes.legend(loc="center left", bbox_to_anchor=(1.02, 0.5), labelspacing=1)
    return figure
