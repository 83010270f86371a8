"""The Gauss-Newton matrix of a fit, inverted among the changes that keep its equations.

With the residuals' Jacobian R and the equations' A, that is [[RᵀR, Aᵀ], [A, 0]]. Whatever the
equations leave free counts as fitted, so nothing has to say which those are.
"""

import numpy as np
from scipy import sparse

from ipfem.fem.fields import Fields
from ipfem.fem.transcription import Transcription
from ipfem.solver.kkt.pivoting import lu_solver
from ipfem.symbolic.derivatives import gradient
from ipfem.transform.equations.instance import Instance
from ipfem.transform.equations.phases import Equations

from ..sensitivity.sampled import Sampled
from .misfits import Misfit, without

# Both are relative to the data's whole information, with all variables in their own sizes.
PRIOR = 1e-13  # the information that every variable is given, so that the matrix has an inverse
SOFTNESS = 1e-11  # of the equations, so that redundant ones do no harm
OWED = 1e-2  # a variance that owes this share to the prior is not one that the data determine
EQUAL = 1e-12  # factors that differ by less are the same
PROBES = 32  # random vectors for a trace, beyond the rank that unknowns and states can give


class Information:
    def __init__(self, fields: Fields, found: list[Misfit], factors: np.ndarray) -> None:
        """`factors` are those of the misfits in the objective."""
        old = fields.instance
        equations = Equations(without(old.form, found), old.equations.physical)
        instance = Instance(equations, old.parameters)
        program = Transcription(instance, fields.meshes, fields.clocks)
        program.bind(instance, fields.clocks, fields.scales, fields.penalty)
        program.linearise(fields.point.x, np.zeros(program.row_count))
        hessian, jacobian = program.matrices()
        count, rows = len(fields.point.x), program.row_count
        self.sizes = (program.lower < program.upper) / np.sqrt(program.mass)
        scale = sparse.diags(self.sizes)
        shares = factors / factors.max()
        self.shares = shares.repeat([len(misfit.samples.times) for misfit in found])  # per datum
        parts = zip(found, np.sqrt(shares), strict=True)
        residuals = (
            sparse.vstack([root * _slopes(fields, misfit) for misfit, root in parts]) @ scale
        )
        typical = sparse.diags(np.sqrt(program.weight))
        self.whole = float((residuals @ typical).power(2).sum()) or 1.0
        self.residuals = sparse.csr_matrix(residuals / np.sqrt(self.whole))
        others = sparse.coo_matrix((hessian.data, hessian[1:]), (count, count))
        others += sparse.diags(_held(fields, program))
        others *= fields.scales.objective / (2 * factors.max() * self.whole)
        self.others = scale @ others @ scale
        curvature = self.residuals.T @ self.residuals + self.others
        slopes = sparse.coo_matrix((jacobian.data, jacobian[1:]), (rows, count)) @ scale
        softness = np.where(program.tight, SOFTNESS * program.unit, program.omega)
        self.matrix = sparse.bmat(
            [[curvature + PRIOR * sparse.eye(count), slopes.T], [slopes, -sparse.diags(softness)]],
            "csc",
        )
        self.inverse = lu_solver(self.matrix, program.unknowns)
        self.rank = len(fields.unknowns) + sum(len(p.states) for p in old.form.phases)

    def covariances(self, quantities: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Of the linear functions of x in the columns; infinite for any that is undetermined.

        The first takes a misfit's smaller factor to mean more noise. If the factors differ, the
        second takes sigma to be the noise all the same, and carries that through the fit.
        """
        quantities = quantities * self.sizes[:, None]
        changes = self._solve(quantities)
        inverse = quantities.T @ changes
        loose = PRIOR * (changes**2).sum(0) > OWED * inverse.diagonal()

        def finished(matrix: np.ndarray) -> np.ndarray:
            matrix = (matrix + matrix.T) / (2 * self.whole)
            matrix[loose] = matrix[:, loose] = np.inf
            return matrix

        if self.shares.min() > 1 - EQUAL:
            return finished(inverse), None
        gains = np.sqrt(self.shares)[:, None] * (self.residuals @ changes)  # by each datum
        return finished(inverse), finished(gains.T @ gains + changes.T @ (self.others @ changes))

    def fitted(self) -> float:
        """How many numbers the data decide: the trace of the matrix that takes data to the fit.

        It is exact on that matrix's leading range, which is all of it unless controls are fitted
        too. Random signs estimate the rest.
        """

        def fit(data: np.ndarray) -> np.ndarray:
            return self.residuals @ self._solve(self.residuals.T @ data)

        random, count = np.random.default_rng(0), self.residuals.shape[0]
        basis = np.linalg.qr(fit(random.normal(size=(count, min(count, self.rank + PROBES)))))[0]
        rest = random.choice([-1.0, 1.0], (count, PROBES))
        rest -= basis @ (basis.T @ rest)
        return float(np.vdot(basis, fit(basis)) + np.vdot(rest, fit(rest)) / PROBES)

    def _solve(self, forces: np.ndarray) -> np.ndarray:
        right = np.pad(forces, ((0, self.matrix.shape[0] - len(forces)), (0, 0)))
        changes = self.inverse(right)
        return (changes + self.inverse(right - self.matrix @ changes))[: len(forces)]


def _slopes(fields: Fields, misfit: Misfit) -> sparse.coo_matrix:
    """The derivatives of the weighted residuals by x."""
    graph, samples = fields.instance.form.graph, misfit.samples
    at, count = Sampled(fields, misfit.phase, samples.times), len(samples.times)
    symbols = [symbol for symbol in graph.symbols([misfit.difference]) if symbol in at.shares]
    slopes = graph.evaluate(gradient(graph, misfit.difference, symbols), at.inputs)
    places = np.vstack([at.shares[symbol][0] for symbol in symbols])
    values = np.vstack([slope * at.shares[s][1] for s, slope in zip(symbols, slopes, strict=True)])
    values = values * samples.columns[misfit.weight]
    rows = np.tile(np.arange(count), len(places))
    return sparse.coo_matrix((values.ravel(), (rows, places.ravel())), (count, len(fields.point.x)))


def _held(fields: Fields, program: Transcription) -> np.ndarray:
    """The curvature by which active limits hold. As in `curve_fit`, an unknown's bounds do not."""
    point, instance = fields.point, fields.instance
    if point.dual is None:
        return np.zeros(len(point.x))
    curvature = (point.dual / point.gap).sum(0)
    fitted = {
        int(s)
        for d in instance.form.declared
        if d.kind in ("unknown", "state")
        for s in d.symbols.flat
    }
    ignored = np.array([v is not None and v.symbol in fitted for v in instance.variables])
    return np.where(ignored[program.variable] | (curvature < program.mass), 0.0, curvature)
