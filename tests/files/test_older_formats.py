"""MAT v4 and Harwell–Boeing."""

import struct

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import rmep_large as rl
from tests.files.writers import MATRICES, SAMPLES, assert_holds, refusal

K = np.array([[2, -1, 0], [-1, 3, -1e-100], [0, -1e-100, 4]])
# Numbers that touch, an exponent with no letter, and a right-hand side.
RSA = """\
A stiffness matrix                                                      K3
             5             1             1             2             1
RSA                        3             3             5             0
(4I1)           (5I1)           (1P,3D9.2)          (3F4.1)
F                          1             0
1356
12233
 2.00D+00-1.00D+00 3.00D+00
-1.00-100    40.00
 1.0 1.0 1.0
"""


def test_mat_v4_is_read_as_scipy_and_octave_write_it(tmp_path):
    scipy.io.savemat(tmp_path / "p.mat", {"note": "text"} | MATRICES, format="4")
    assert_holds(rl.load(tmp_path / "p.mat"))
    assert_holds(rl.load(SAMPLES / "octave_v4.mat"), [MATRICES["A1"], MATRICES["B12"]])


def test_big_endian_mat_v4_is_read_by_columns(tmp_path):
    data = struct.pack(">5i", 1030, 2, 2, 0, 2) + b"A\0" + struct.pack(">4h", 1, 2, 3, 4)
    (tmp_path / "p").write_bytes(data)
    assert_holds(rl.load(tmp_path / "p"), [np.array([[1, 3], [2, 4]]), np.eye(2)])
    (tmp_path / "p").write_bytes(data[:-1])
    assert "cut short" in refusal(tmp_path / "p")


@pytest.mark.parametrize("dtype", [float, int])
def test_harwell_boeing_agrees_with_what_scipy_wrote(tmp_path, dtype):
    matrix = sp.csc_matrix((9 * np.random.default_rng(0).standard_normal((30, 20))).astype(dtype))
    scipy.io.hb_write(tmp_path / "m.rua", matrix)
    assert_holds(rl.load(tmp_path / "m.rua", tmp_path / "m.rua"), [matrix, matrix])


@pytest.mark.parametrize(
    ("content", "wanted"),
    [
        (RSA, K),
        (RSA.lower().replace("\n", " \r\n"), K),
        ("\n" + RSA.partition("\n")[2], K),
        (RSA.replace("RSA", "RUA"), np.tril(K)),
        (RSA.replace("RSA", "PSA"), K != 0),
        ("t\n3 1 1 1\ncha 2 2 2 0\n(3I2) (2I2) (4F4.1)\n 1 3 3\n 1 2\n 1.0 0.0 2.0 3.0", [[1, 2 - 3j], [2 + 3j, 0]]),
        ("t\n3 1 1 1\nRZA 2 2 1 0\n(3I2) (2I2) (4F4.1)\n 1 2 2\n 2\n 5.0", [[0, -5], [5, 0]]),
    ],
)
def test_harwell_boeing_is_read_by_fortrans_rules(tmp_path, content, wanted):
    (tmp_path / "m").write_bytes(content.encode())
    assert_holds(rl.load(tmp_path / "m"), [np.array(wanted), np.eye(len(wanted))])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("RSA", "RSE", "assemble them"),
        ("12233", "12234", "do not fit"),
        ("1356", "1355", "its header claims 5"),
        ("3.00D+00", "3,00D+00", "line 8"),
        ("40.00", " 4000", "no decimal point"),
        ("-1.00-100    40.00\n 1.0 1.0 1.0\n", "", "fewer numbers"),
    ],
)
def test_a_fault_in_harwell_boeing_is_named(tmp_path, old, new, cause):
    (tmp_path / "m").write_text(RSA.replace(old, new))
    assert cause in refusal(tmp_path / "m")
