"""What Clarabel needs: Hermitian matrices as real vectors, rows of constraints, and the calls."""

import functools
import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from robustbf.base.refusals import InputError, import_extra

OLDEST = 0, 11  # earlier versions give wrong answers in silence
MOST_ITERATIONS = 60  # an interior-point solve that takes more has stalled
PRECISE = 1e-7  # the tolerance of a solve whose beams or bound are the answer
ROUGH = 3e-5  # that of the many solves of a branch and bound, which need no iterative refinement
QDLDL_ROWS = 3000  # with fewer constraints, Clarabel's plain factorisation is its fastest


def has_clarabel() -> bool:
    try:
        import_clarabel("this")
    except InputError:
        return False
    return True


def import_clarabel(needed_by: str) -> ModuleType:
    clarabel = import_extra("clarabel", "sdp", needed_by)
    if tuple(map(int, clarabel.__version__.split(".")[:2])) < OLDEST:
        raise InputError(
            f"{needed_by} needs Clarabel {OLDEST[0]}.{OLDEST[1]} or later, and found "
            f"{clarabel.__version__}, which gives wrong answers. Run: pip install -U clarabel"
        )
    return clarabel


@functools.cache
def _triangle(size: int) -> tuple[NDArray, NDArray, NDArray]:
    """Clarabel's order of a real symmetric matrix of `2 size`, and the factor of each entry."""
    columns, rows = np.tril_indices(2 * size)
    return rows, columns, np.where(rows == columns, 1, np.sqrt(2))


def packed(x: NDArray) -> NDArray:
    """Hermitian matrices `[..., d, d]` as vectors of their real form."""
    rows, columns, factor = _triangle(x.shape[-1])
    return np.block([[x.real, -x.imag], [x.imag, x.real]])[..., rows, columns] * factor


def unpacked(z: NDArray, size: int) -> NDArray:
    """The adjoint of `packed`."""
    (rows, columns, factor), real = _triangle(size), np.zeros((*z.shape[:-1], 2 * size, 2 * size))
    real[..., rows, columns] = real[..., columns, rows] = z / factor
    top, bottom = real[..., :size, :], real[..., size:, :]
    return top[..., :size] + bottom[..., size:] + 1j * (bottom[..., :size] - top[..., size:])


def hermitian_basis(size: int) -> NDArray:
    units = np.eye(size * size).reshape(-1, size, size)
    return (units * (1 + 1j) + units.swapaxes(1, 2) * (1 - 1j)) / 2


class Rows:
    """Blocks of constraints `matrix @ variables + constant`, each in a cone, in the order given."""

    def __init__(self, variables: int) -> None:
        self.variables, self.count, self.clarabel = variables, 0, import_clarabel("the relaxation")
        self.blocks: list[NDArray] = []
        self.cones: list[Any] = []

    def add(self, count: int, *, matrix: bool = False, norm: bool = False) -> tuple[NDArray, slice]:
        """Zeros to fill, with the constant in the last column, and their place among the rows.

        They are to be non-negative, or a packed `matrix` that is positive semidefinite. Or the
        first is to bound the `norm` of the others.
        """
        side = (math.isqrt(8 * count + 1) - 1) // 2
        plain = self.clarabel.SecondOrderConeT if norm else self.clarabel.NonnegativeConeT
        self.cones.append(self.clarabel.PSDTriangleConeT(side) if matrix else plain(count))
        self.blocks.append(np.zeros((count, self.variables + 1)))
        self.count += count
        return self.blocks[-1], slice(self.count - count, self.count)


def conic_solve(
    costs: NDArray, rows: NDArray, cones: list[Any], tolerance: float, seconds: float
) -> tuple[NDArray, NDArray]:
    """Clarabel's last primal and dual points, whatever its status; zeros if it has none."""
    import scipy.sparse

    clarabel = import_clarabel("the relaxation")
    settings = clarabel.DefaultSettings()
    settings.verbose = settings.equilibrate_enable = settings.chordal_decomposition_enable = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    settings.time_limit, settings.max_iter = max(seconds, 0.0), MOST_ITERATIONS
    settings.max_threads = 1
    settings.direct_solve_method = "qdldl" if len(rows) < QDLDL_ROWS else "auto"
    settings.iterative_refinement_enable = tolerance < ROUGH
    matrix = scipy.sparse.csc_matrix(-rows[:, :-1])
    none = scipy.sparse.csc_matrix((len(costs),) * 2)
    try:
        solver = clarabel.DefaultSolver(none, costs, matrix, rows[:, -1].copy(), cones, settings)
        found = solver.solve()
    except BaseException as error:
        if isinstance(error, KeyboardInterrupt | SystemExit | MemoryError):
            raise  # anything else is its refusal of the data, or a panic in Rust
        return np.zeros(len(costs)), np.zeros(len(rows))
    return np.nan_to_num(found.x, posinf=0, neginf=0), np.nan_to_num(found.z, posinf=0, neginf=0)


def solve_each(
    solve: Callable[[int, float], None], wanted: Tensor, spent: Tensor, limit: float, threads: int
) -> None:
    """Call `solve(row, seconds left)` where `wanted [B]`, and add its seconds to `spent [B]`."""

    def timed(row: int) -> None:
        began = time.perf_counter()
        solve(row, limit - float(spent[row]))
        spent[row] += time.perf_counter() - began

    pool = ThreadPoolExecutor(threads)
    try:
        list(pool.map(timed, wanted.nonzero()[:, 0].tolist()))
    finally:
        pool.shutdown(cancel_futures=True)
