import random
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rmep_large as rl
from tests.files.fuzz import read_every_way, seeds
from tests.files.writers import SAMPLES, assert_holds, refusal

WORDS = [
    b"\0",
    b"\xff",
    b"\xff\xff\xff\x7f",
    b"\0\0\0\x80",
    b"\x0e\0\0\0",
    b"-1",
    b"9" * 20,
    b"\n",
    b" ",
    b"#",
    b"1e999",
]
EDITS = st.lists(st.tuples(st.integers(0, 2**32), st.sampled_from(WORDS), st.booleans()), min_size=1, max_size=3)


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("damage")


@pytest.fixture(scope="module")
def sound(scratch):
    return list(seeds(scratch).values())


@pytest.fixture(params=[11, pytest.param(1, marks=pytest.mark.slow)], ids=["sample", "sweep"])
def thinning(request):
    """A sweep tries one case in this many."""
    return request.param


def test_every_seed_is_sound(sound, scratch):
    assert all(read_every_way(data, scratch) for data in sound)


def test_edited_bytes_give_a_problem_a_result_or_an_input_error(sound, scratch, thinning):
    @settings(max_examples=400 // thinning)
    @given(choice=st.integers(0, 2**32), edits=EDITS)
    def check(choice, edits):
        data = bytearray(random.Random(choice).choice(sound))
        for seed, word, overwrite in edits:
            place = random.Random(seed).randrange(len(data))
            data[place : place + len(word) * overwrite] = word
        for accepted in read_every_way(bytes(data), scratch):
            assert isinstance(accepted, rl.Problem | rl.Spectrum | rl.Minimum)

    check()


@pytest.mark.parametrize(
    "name", ["problem_v1.mat", "octave_hdf5.mat", "octave_text_zip.mat", "problem_v1.npz", "problem_v1.h5"]
)
def test_a_file_cut_short_is_refused(tmp_path, name, thinning):
    data = (SAMPLES / name).read_bytes()
    for length in range(0, len(data) - 1, thinning * (1 if len(data) < 1000 else len(data) // 150)):
        (tmp_path / "p").write_bytes(data[:length])
        assert "Names found" in refusal(tmp_path / "p")


@pytest.mark.parametrize(
    "name", ["octave_cell_v7.mat", "octave_text_zip.mat", "problem_v1.mat", "problem_v1.npz", "problem_v1.h5"]
)
def test_checksums_keep_a_flipped_bit_from_changing_the_problem(tmp_path, name, thinning):
    data, rng, refused = (SAMPLES / name).read_bytes(), random.Random(0), 0
    for place in rng.sample([place for place, byte in enumerate(data) if byte], 120 // thinning):
        flipped = bytearray(data)
        flipped[place] ^= 1 << rng.randrange(8)
        (tmp_path / "p").write_bytes(flipped)
        try:
            assert_holds(rl.load(tmp_path / "p"))
        except rl.InputError:
            refused += 1
    assert refused > 10 // thinning


def test_a_mat_file_cut_anywhere_but_between_variables_is_refused(tmp_path):
    data, accepted = (SAMPLES / "octave_cell_v7.mat").read_bytes(), []
    for length in range(len(data)):
        (tmp_path / "p").write_bytes(data[:length])
        with suppress(rl.InputError):
            accepted.append(rl.load(tmp_path / "p"))
    (without_the_unrelated_last_variable,) = accepted
    assert_holds(without_the_unrelated_last_variable)
