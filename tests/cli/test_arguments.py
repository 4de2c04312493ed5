import pytest
from hypothesis import given
from hypothesis import strategies as st

from rmep_large import InputError
from rmep_large.cli import arguments, tables
from rmep_large.cli.arguments import Answered, parse
from rmep_large.linalg import backend as choice
from rmep_large.solve.choice import NAMES
from rmep_large.transform.reductions import REDUCTIONS
from tests.launch import run_script


@pytest.mark.parametrize(
    ("text", "target"),
    [
        ("-1,2", (-1, 2)),
        ("any,0", (None, 0)),
        ("2+3i,2+3j", (2 + 3j, 2 + 3j)),
        ("-i,-1e-3-.5I", (-1j, -0.001 - 0.5j)),
        ("(ANY, 2 - 3*i)", (None, 2 - 3j)),
        ("(1+2j),(3-1j)", (1 + 2j, 3 - 1j)),
        ("[−4]", (-4,)),
    ],
)
def test_targets_work_as_typed(text, target):
    assert parse(["eigs", "p.mat", "--target", text]).target == target
    assert parse(["eigs", f"--target={text}", "p.mat"]).target == target


@pytest.mark.parametrize("text", ["", "1,,2", "1 2", "nan,0", "inf", "1e999", "2+3", "1;2", "__import__('os')"])
def test_what_is_not_a_tuple_is_refused_with_an_example(text):
    with pytest.raises(InputError, match=r"--target.*2\+3i"):
        parse(["eigs", "p.mat", "--target", text])


@given(st.complex_numbers(max_magnitude=1e300))
def test_a_printed_number_can_be_typed_back(z):
    assert parse(["alternate", "p", "--start", tables.number(z, 17)]).start == (z,)


@given(
    st.lists(st.sampled_from(["eigs", "eig", "--target", "--count", "--tol", "--", "-h", "p"]) | st.text(max_size=6))
)
def test_any_words_give_arguments_an_answer_or_a_refusal(words):
    try:
        assert parse(words).command in ("eigs", "eig")
    except (InputError, Answered) as ending:
        assert str(ending)


@pytest.mark.parametrize(
    "words",
    [
        "eigs p --count 0",
        "eigs p --count 2.5",
        "eigs p --tol -1e-3",
        "eigs p --tol nan",
        "eigs p --seed -1",
        "eigs p --method lanczos",
        "eigs p --checkpoint-interval soon",
        "alternate p --start any,0",
        "eig p --best 0",
    ],
)
def test_a_bad_value_names_its_option(words):
    with pytest.raises(InputError, match=words.split()[2]):
        parse(words.split())


def test_the_choices_are_the_librarys():
    assert (arguments.METHODS, arguments.REDUCTIONS) == (NAMES, REDUCTIONS)
    assert arguments.BACKENDS == choice.BACKENDS


def test_petsc_options_may_begin_with_a_dash():
    assert parse(["eigs", "p", "--petsc", "-log_view"]).petsc == "-log_view"


def test_help_imports_no_numerical_library():
    shown = run_script("""
        import sys
        from rmep_large.cli import main
        for command in ("", "eigs", "eig", "alternate", "info", "gallery", "plot", "doctor"):
            assert main([*command.split(), "--help"]) == 0
        assert main(["--version"]) == 0 and main(["eigs"]) == 2
        assert not {"numpy", "scipy", "rich", "mpi4py", "petsc4py", "h5py"} & set(sys.modules)
    """)
    assert shown.count("usage: rmep") == 8
