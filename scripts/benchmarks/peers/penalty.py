"""The penalty program of `tanh_ocp` under the classic preset, written for CasADi and IPOPT.

It imports nothing of ipfem, and runs as a script: `python penalty.py N omega [SX]`.
"""

import sys

import casadi as ca
import numpy as np


def build(n: int, omega: float, scalar: bool = False) -> ca.Function:
    """In matrix expressions (MX), or expanded into `scalar` ones (SX), which are slower here."""
    h = np.pi / (2 * n)
    gauss, weights = np.polynomial.legendre.leggauss(8)
    s, weights = (gauss + 1) / 2, h * weights / 2
    x = ca.MX.sym("x", 2 * n + 1)
    y, u = ca.vertcat(0, x[:n]), x[n:]
    basis = ca.DM([1 - s, s])
    yq, uq = ca.horzcat(y[:-1], y[1:]) @ basis, ca.horzcat(u[:-1], u[1:]) @ basis
    residual = yq**2 / 2 + uq - ca.repmat(ca.diff(y) / h, 1, 8)
    f = ca.sum1((yq**2 + np.cos(h * (np.arange(n)[:, None] + s)) * uq) @ weights)
    program = {"x": x, "f": f + ca.sum1(residual**2 @ weights) / (2 * omega)}
    options = {"ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-8}, "print_time": False}
    return ca.nlpsol("penalty", "ipopt", program, options | {"expand": scalar})


def minimum(solver: ca.Function) -> float:
    """f + ‖c‖²/(2ω) at the solution from a zero start; NaN if IPOPT fails."""
    value = float(solver(x0=0)["f"])
    return value if solver.stats()["success"] else np.nan


if __name__ == "__main__":
    print(minimum(build(int(sys.argv[1]), float(sys.argv[2]), "SX" in sys.argv)))
