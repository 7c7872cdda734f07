"""What the CVXPY models share: Hermitian PSD blocks in real form, and the call to Clarabel."""

import warnings
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np

from emu.arrays import Complexes, Floats
from emu.errors import SolverError
from emu.solvers.conic.clarabel_call import solve_program, standard_form


class Blocks:
    """Hermitian PSD variables, each X = (Y11 + Y22) + j (Y21 - Y12) for a free real PSD matrix Y.

    With CVXPY's own Hermitian variables, Clarabel often fails when alpha is zero.
    """

    def __init__(self, count: int, n: int) -> None:
        self.n = n
        rows, columns = np.triu_indices(2 * n)
        unit = np.zeros((len(rows), 2 * n, 2 * n))
        unit[np.arange(len(rows)), rows, columns] = unit[np.arange(len(rows)), columns, rows] = 1
        self._basis = unit[:, :n, :n] + unit[:, n:, n:] + 1j * (unit[:, n:, :n] - unit[:, :n, n:])
        self._entries = cp.Variable((count, len(rows)))
        place = np.zeros((2 * n, 2 * n), int)
        place[rows, columns] = place[columns, rows] = np.arange(len(rows))
        self.constraints = [
            cp.PSD(cp.reshape(self._entries[k, place.ravel()], place.shape, order="C")) for k in range(count)
        ]
        self.coordinates = self._entries @ coordinates(self._basis)
        """Axes (block, n * n); see the function `coordinates`."""
        self.traces = self._entries @ np.trace(self._basis, axis1=1, axis2=2).real

    def l1_norms(self) -> Any:
        """Return sum|X| for each block."""
        if self.n == 1:
            return self.traces
        upper = self._basis[:, *np.triu_indices(self.n, 1)]
        parts = [cp.vec(self._entries @ part, order="C") for part in (upper.real, upper.imag)]
        moduli = cp.reshape(cp.norm(cp.vstack(parts), axis=0), (-1, upper.shape[1]), order="C")
        return self.traces + 2 * cp.sum(moduli, axis=1)

    def value(self) -> Complexes:
        """Return the solution, without the slightly negative eigenvalues that a solver leaves."""
        values, vectors = np.linalg.eigh(np.tensordot(self._entries.value, self._basis, axes=1))
        return np.asarray((vectors * np.maximum(values, 0)[:, None]) @ vectors.conj().swapaxes(1, 2))


def coordinates(matrices: Complexes) -> Floats:
    """Return real vectors whose dot products are the tr(A B) of these Hermitian matrices."""
    return np.asarray(matrices.real + matrices.imag).reshape(*matrices.shape[:-2], -1)


def run_clarabel(model: Any) -> int:
    """Solve a CVXPY problem, and return the nanoseconds that Clarabel itself took."""
    # The default backend is one long call into C++, which Ctrl-C cannot stop.
    data, chain, inverse = model.get_problem_data(
        cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND, solver_opts={}
    )
    try:
        solution = SimpleNamespace(**solve_program(standard_form(data)))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            model.unpack_results(solution, chain, inverse)
    except ChildProcessError:
        raise SolverError(
            "Clarabel's process ended early, probably for lack of memory; use fewer UEs or antennas"
        ) from None
    except cp.SolverError:
        raise SolverError("Clarabel failed numerically; check the scale of the channel and limits") from None
    if model.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise SolverError(f"Clarabel ended as {model.status}; check the scale of the channel and limits")
    return round(float(model.solver_stats.solve_time) * 1e9)
