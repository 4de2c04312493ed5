"""Problems and independent answers for the tests of the distributed kernels and the alternating scheme."""

import numpy as np
import scipy.sparse as sp

from tests.known import as_array, normal, string


def scattered(rng, m, n, real=True, diagonal=4.0):
    """Well conditioned, with entries all over, so that every rank needs every other and no order makes a band."""
    rows = np.repeat(np.arange(m), 3)
    entries = sp.csr_matrix((normal(rng, 3 * m, real) / 3, (rows, rng.integers(n, size=3 * m))), shape=(m, n))
    return sp.csr_matrix(entries + diagonal * sp.eye(m, n))


def second_difference(n):
    return string(n)[0]


def string_frequency(n, j):
    """The j-th eigenvalue of ``second_difference(n)``."""
    return string(n)[1][j - 1]


def with_extra_rows(matrices, extra):
    """Append combinations of neighbouring rows, which changes no exact tuple."""
    n = matrices[0].shape[0]
    rows = np.arange(extra)
    columns = rows * (n - 1) // max(extra, 1)
    mix = sp.csr_matrix((np.repeat([0.6, 0.9], extra), (np.r_[rows, rows], np.r_[columns, columns + 1])), (extra, n))
    return [sp.vstack([matrix, mix @ matrix], format="csr") for matrix in matrices]


def strings(n, extra=0):
    """Two coupled strings, and their tuple with the first and second frequency."""
    d, one = second_difference(n), sp.identity(n, format="csr")
    a, b = string_frequency(n, 1), string_frequency(n, 2)
    equations = [with_extra_rows([d, one, -one], extra), with_extra_rows([d, one, one], extra)]
    return equations, np.array([(a + b) / 2, (b - a) / 2])


def pencil(equation, point):
    return point[0] * as_array(equation[0]) - sum(a * as_array(b) for a, b in zip(point[1:], equation[1:], strict=True))


def theta_at(equations, point):
    """θ by its definition, from dense SVDs."""
    point = point / np.linalg.norm(point)
    return sum(np.linalg.svd(pencil(equation, point), compute_uv=False)[-1] ** 2 for equation in equations)


def as_petsc(matrix, kind="aij"):
    """Spread over all ranks unevenly: the first has nothing, where there are several."""
    from rmep_large.linalg import petsc

    api = petsc.start()[0]
    rank, size = api.COMM_WORLD.rank, api.COMM_WORLD.size

    def share(total):
        cuts = [0, total] if size == 1 else [0, *np.linspace(0, total, size).astype(int)]
        return int(cuts[rank]), int(cuts[rank + 1])

    (start, stop), (left, right) = share(matrix.shape[0]), share(matrix.shape[1])
    rows = sp.csr_matrix(matrix)[start:stop]
    rows.sort_indices()
    arrays = rows.indptr.astype(api.IntType), rows.indices.astype(api.IntType), rows.data.astype(api.ScalarType)
    made = api.Mat().createAIJ(((stop - start, matrix.shape[0]), (right - left, matrix.shape[1])), csr=arrays)
    made.assemble()
    return made if kind == "aij" else made.convert(kind)
