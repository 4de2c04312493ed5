import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from rmep_large.linalg.norms import spectral_norm
from tests.known import as_array, normal
from tests.sparse_problems import scattered, second_difference, string_frequency


@settings(max_examples=12)
@given(st.integers(1, 200), st.booleans(), st.booleans(), st.sampled_from([1e-200, 1.0, 1e200]))
def test_the_estimate_is_within_two_per_cent_from_below(n, real, sparse, scale):
    rng = np.random.default_rng(n)
    matrix = scattered(rng, n + 5, n, real, 0.0) if sparse else normal(rng, (n + 5, n), real)
    assert 0.98 <= spectral_norm(scale * matrix) / scale / np.linalg.norm(as_array(matrix), 2) <= 1 + 1e-12


def test_a_continuous_spectrum_and_one_value_above_it_are_both_found():
    n = 20_000
    assert spectral_norm(second_difference(n)) == pytest.approx(string_frequency(n, n), rel=0.02)
    assert spectral_norm(sp.diags(np.r_[np.linspace(0, 1, n), 1.05], format="csr")) == pytest.approx(1.05, rel=0.02)


def test_a_zero_matrix_has_norm_zero():
    assert spectral_norm(sp.csr_matrix((500, 400))) == spectral_norm(np.zeros((100, 100))) == 0
