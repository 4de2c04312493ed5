import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rmep_large.linalg.tsqr import triangular_factor, tsqr
from rmep_large.parallel.ranks import Ranks
from rmep_large.parallel.rows import random_rows
from tests.known import normal


@given(st.sampled_from([1, 3, 40, 30_000]), st.integers(1, 9), st.integers(0, 9), st.booleans())
def test_q_is_orthonormal_and_gives_the_block_back_whatever_its_rank(rows, columns, rank, real):
    rng = np.random.default_rng(rows + columns)
    block = np.asfortranarray(normal(rng, (rows, rank), real) @ normal(rng, (rank, columns), real))
    kept = block.copy()
    q, r = tsqr(block, Ranks())
    assert np.array_equal(block, kept)
    np.testing.assert_allclose(q.conj().T @ q, np.eye(min(rows, columns)), atol=1e-13)
    np.testing.assert_allclose(q @ r, block, atol=1e-11)
    assert not np.tril(r, -1).any()
    alone = triangular_factor(block, Ranks())
    np.testing.assert_allclose(alone.conj().T @ alone, block.conj().T @ block, atol=1e-11 * rows)


@given(st.integers(0, 50), st.integers(0, 50), st.booleans())
def test_noise_does_not_depend_on_which_rows_are_asked_for(start, count, real):
    whole = random_rows(3, range(100), 4, real)
    assert np.array_equal(random_rows(3, range(start, start + count), 4, real), whole[start : start + count])
