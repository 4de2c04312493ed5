"""CSV and text tables."""

import numpy as np
import pytest

import rmep_large as rl
from tests.files.writers import assert_holds, noted, refusal

MATRIX = np.array([[1500.5, -2, 0], [3, 4.25, 1e-3], [7, 8, 9]])
CSV = "1500.5,-2,0\n3,4.25,1e-3\n7,8,9\n"
GERMAN = CSV.replace(",", ";").replace(".", ",")


def labelled(*labels, delimiter=","):
    return "".join(f"{label},{line}\n" for label, line in zip(labels, CSV.split(), strict=True)).replace(",", delimiter)


@pytest.fixture
def table(tmp_path):
    def write(content):
        (tmp_path / "t").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "t"

    return write


SPELLINGS = {
    "plain": CSV,
    **{f"by {mark!r}": CSV.replace(",", mark) for mark in (";", "\t", "   ", ", ", " | ", ",\t")},
    "excel": CSV.replace("\n", "\r\n").encode("utf-8-sig"),
    "unicode text": CSV.replace(",", "\t").encode("utf-16"),
    "decimal comma": "sep=;\n" + GERMAN,
    "decimal comma and spaces": GERMAN.replace(";", " "),
    "decimal comma in quotes": '"1500,5",-2,0\n3,"4,25","0,001"\n7,8,9',
    "thousands": CSV.replace("1500.5", '"1,500.5"'),
    "german thousands": GERMAN.replace("1500", "1.500"),
    "french thousands": GERMAN.replace("1500", "1\u202f500"),
    "fortran and typography": CSV.replace("1e-3", ".1D-02").replace("-2", "\u22122"),
    "title and names": ("Steifigkeit für 3 Knoten,,\n,,\nu1,u2,u3\n" + CSV + ",,\n,,\nExported today\n").encode(
        "cp1252"
    ),
    "comments": "# K\n% 3 by 3\n" + CSV.replace("\n", " # row\n\n"),
    "away from the corner": ",,,,\n" + labelled("", "", "").replace("\n", ",\n"),
    "named rows": "node,a,b,c\n" + labelled("a", "b", "c"),
    "named rows, numbered columns": ",1,2,3\n" + labelled("a", "b", "c"),
    "numbered rows": "node,a,b,c\n" + labelled(1, 2, 3),
    "remarks beside": CSV.replace("0\n", "0,fixed end\n"),
    "names on the right": "a,b,c,node\n" + CSV.replace("\n", ",x\n"),
    "commas in every number": "1500,5 -2,0 0,0\n3,0 4,25 0,001\n7,0 8,0 9,0",
    "markdown": "```\n| a | b | c |\n|---|---|---|\n|" + CSV.replace(",", "|").replace("\n", "|\n|") + "\n```",
    "pandas": ",0,1,2\n" + labelled(0, 1, 2),
    "pandas printed": "   0  1  2\n" + labelled(0, 1, 2, delimiter="  "),
    "r": '"V1" "V2" "V3"\n' + labelled('"1"', '"2"', '"3"', delimiter=" "),
    "matlab": "K =\n[1500.5 -2 0;\n 3 4.25 1e-3;\n 7 8 9];",
    "numpy printed": str(MATRIX),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_how_a_table_was_saved_changes_nothing(table, name):
    problem, notes = noted(table(SPELLINGS[name]))
    assert_holds(problem, [MATRIX, np.eye(3)])
    assert not notes


@pytest.mark.parametrize("delimiter", [",", " ", "\t"])
@pytest.mark.parametrize("shape", [(1, 1), (2, 1), (2, 2), (5, 3), (300, 7)])
@pytest.mark.parametrize("unit", [0, 1j])
def test_what_numpy_writes_is_read_exactly(tmp_path, delimiter, shape, unit):
    real, imaginary = np.random.default_rng(0).standard_normal((2, *shape))
    np.savetxt(tmp_path / "t", real + unit * imaginary, delimiter=delimiter)
    assert_holds(rl.load(tmp_path / "t", tmp_path / "t"), [real + unit * imaginary] * 2)


@pytest.mark.parametrize("content", ["1+2i,3\n-4i,5-6i", "1.0 + 2.0im\t3\n-4im\t5 - 6im", "1 + 2i  3\n-4i  5 - 6i"])
def test_complex_entries_are_read_as_matlab_and_julia_spell_them(table, content):
    assert_holds(rl.load(table(content)), [np.array([[1 + 2j, 3], [-4j, 5 - 6j]]), np.eye(2)])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CSV.replace("4.25", ""), "line 2, '3,,1e-3', has 2 entries"),
        (CSV.replace(",9", ""), "line 3"),
        (CSV.replace("-2", "-2x") + "1,1,1", "line 1 holds '-2x'"),
        (CSV.replace("1500.5", "l500") + "1,1,1", "line 1 holds 'l500'"),
        (CSV.replace("3,4.25", "#N/A,4.25"), "line 2 holds '#N/A'"),
        *((CSV.replace("4.25", word), "line 2") for word in ("4_25", "4-2", "4%", "4.2.5", "2+2", "=A1")),
        (CSV.replace("4.25", "nan"), "NaN"),
        (CSV + "Mass\n" + CSV, "line 4"),
        ("3 3\n" + CSV.replace(",", " "), "line 1"),
        ("1,500;2\n3;4", "decimals or thousands"),
        ("1.500;2\n3;4", "decimals or thousands"),
        ("1,5;2\n3;4.5", "use one mark"),
        ("0,1,2\n" + CSV, "may number the columns"),
        ("0,5\n1,6\n2,7", "may number the rows"),
        ("1 1 2.0\n1 2 -1\n2 1 -1\n2 2 2.0", "row, column and value"),
        ("i,j,value\n0,0,2\n1,1,2\n2,2,2\n3,3,2", "row, column and value"),
        ("1.0e+03 *\n" + CSV.replace(",", " "), "common factor"),
        ("1/2 1\n1 2", "line 1 holds '1/2'"),
        ("1/2,1,0\n1/3,2,5", "line 1 holds '1/2'"),
        ("".join(f"{7 * i},1,{7 * i},2,{i / 3}\n" for i in range(1, 12)), "row, column and value"),
        ("No numbers here", "none of the formats"),
        (b"\xd0\xcf\x11\xe0" + bytes(200), "as CSV"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(table, content, cause):
    assert cause in refusal(table(content))


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("1,2\n3,4\n5,6", "only numbers the columns"),
        ("1,7\n2,4\n3,6", "only numbers the rows"),
        ("5,7\n3,4\n8,11", "only gives the totals"),
        ("5,7,n/a\n3,4,n/a\n8,1,n/a", "without its column 3"),
    ],
)
def test_a_tall_table_that_may_be_a_square_one_is_read_as_it_stands_and_pointed_out(table, content, note):
    problem, notes = noted(table(content), table(content))
    assert_holds(problem, [np.loadtxt(content.split(), delimiter=",", usecols=(0, 1))] * 2)
    assert note in notes
