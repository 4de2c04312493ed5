import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import rmep_large as rl
from rmep_large.core import fingerprint as module
from rmep_large.core.fingerprint import fingerprint, local_fingerprint
from rmep_large.parallel.ranks import Ranks

SEEDS = st.integers(0, 2**32)


def of(matrix):
    return fingerprint(rl.Problem([[matrix, sp.eye(*matrix.shape)]]), Ranks())


def lazy(matrix):
    return rl.LazyRows(matrix.shape, lambda start, stop: matrix[start:stop], matrix.dtype)


def random_sparse(seed, n, density):
    rng = np.random.default_rng(seed)
    entries = rng.standard_normal((n + 3, n)) + 1j * rng.standard_normal((n + 3, n))
    return sp.csr_matrix(entries * (rng.random(entries.shape) < density))


@given(SEEDS, st.integers(1, 40), st.sampled_from([0, 0.01, 0.5]), st.sampled_from([1e-200, 1, 1e200]))
def test_storage_does_not_change_it(seed, n, density, scale):
    matrix = random_sparse(seed, n, density) * scale
    for other in (matrix.toarray(), np.asfortranarray(matrix.toarray()), aslinearoperator(matrix), lazy(matrix)):
        assert of(matrix).difference(of(other)) == ""


def test_lazy_rows_are_read_in_pieces_that_add_up(monkeypatch):
    monkeypatch.setattr(module, "PIECE_ROWS", 700)
    matrix = sp.diags([np.arange(5000.0), np.ones(3000)], [0, 2000], format="csr")
    assert of(matrix).difference(of(lazy(matrix))) == ""


@given(SEEDS, st.integers(2, 30), st.sampled_from([1e-200, 1, 1e200]))
def test_small_changes_and_rearrangements_show_but_rounding_does_not(seed, n, scale):
    rng = np.random.default_rng(seed)
    matrix = rng.standard_normal((n, n)) * scale
    nudged = matrix.copy()
    nudged[tuple(rng.integers(n, size=2))] += 1e-9 * scale
    for other in (nudged, matrix.T, matrix[::-1], matrix[:, ::-1], -matrix, matrix * 1j):
        assert of(matrix).difference(of(other)) == "its A1 has other entries"
    assert of(matrix).difference(of(np.nextafter(matrix, np.inf))) == ""


def test_one_entry_among_a_million_rows_shows():
    entries = np.ones(10**6)
    before = of(sp.diags(entries, format="csr"))
    entries[654_321] += 1e-7
    assert before.difference(of(sp.diags(entries, format="csr"))) == "its A1 has other entries"


def test_shapes_and_parameter_counts_are_named():
    assert of(np.eye(3)).difference(of(np.eye(4, 3))) == "its A1 is 4 × 3, not 3 × 3"
    two = fingerprint(rl.Problem([[np.eye(3)] * 3] * 2), Ranks())
    assert of(np.eye(3)).difference(two) == "it has 6 matrices, not 2"


def test_ranks_compare_a_lazy_matrix_by_a_few_rows():
    asked = []

    def rows(start, stop):
        asked.append(stop - start)
        return sp.csr_matrix(
            (np.ones(stop - start), range(start, stop), range(stop - start + 1)), (stop - start, 10**9)
        )

    local_fingerprint(rl.Problem([[rl.LazyRows((10**9, 10**9), rows)] * 2]))
    assert 0 < sum(asked) < 200


def test_an_operator_that_gives_nan_is_named():
    with pytest.raises(rl.InputError, match="A1 gives NaN"):
        of(LinearOperator((3, 3), lambda x: x * np.nan, dtype=float))


@pytest.mark.mpi
@pytest.mark.petsc
def test_spread_matrices_give_what_one_process_gets(run_on_ranks):
    run_on_ranks(
        """
        import numpy as np, scipy.sparse as sp, rmep_large as rl
        from rmep_large.linalg import petsc
        from rmep_large.core.fingerprint import fingerprint
        from rmep_large.parallel.ranks import Ranks
        PETSc, ranks = petsc.start()[0], Ranks.of(None)
        for m in (2, 2500):
            whole = sp.diags([np.arange(1.0, m + 1), np.ones(m - 1)], [0, -1], format="csr")
            mat = PETSc.Mat().createAIJ((m, m), nnz=2)
            mat.setUp()
            part = whole[slice(*mat.getOwnershipRange())]
            mat.setValuesCSR(part.indptr.astype(PETSc.IntType), part.indices.astype(PETSc.IntType), part.data)
            mat.assemble()
            alone = fingerprint(rl.Problem([[whole, whole]]), Ranks())
            for kind in (whole, mat, rl.LazyRows((m, m), lambda a, b: whole[a:b])):
                assert alone.difference(fingerprint(rl.Problem([[kind, whole]]), ranks)) == ""
                assert "B11" in alone.difference(fingerprint(rl.Problem([[kind, whole.T]]), ranks))
        """,
        ranks=3,
    )
