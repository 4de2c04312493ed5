import os
import stat

import pytest

import rmep_large as rl
from rmep_large.files.atomic import atomic_path, check_writable, remove_leftovers
from tests.launch import run_script


def write(path, text):
    with atomic_path(path) as temporary:
        temporary.write_text(text)


def test_the_old_file_stays_until_the_new_one_is_complete(tmp_path):
    write(tmp_path / "r.png", "old")
    with atomic_path(tmp_path / "r.png") as temporary:
        assert temporary.suffix == ".png"
        temporary.write_text("new")
        assert (tmp_path / "r.png").read_text() == "old"
    assert (tmp_path / "r.png").read_text() == "new"
    assert os.listdir(tmp_path) == ["r.png"]


@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt])
def test_a_failure_keeps_the_old_file_and_leaves_nothing(tmp_path, error):
    write(tmp_path / "r", "old")
    with pytest.raises(error), atomic_path(tmp_path / "r") as temporary:
        temporary.write_text("half")
        raise error
    assert (tmp_path / "r").read_text() == "old"
    assert os.listdir(tmp_path) == ["r"]


def test_a_new_file_follows_the_umask_and_an_old_one_keeps_its_mode(tmp_path):
    path, umask = tmp_path / "r", os.umask(0o027)
    try:
        write(path, "old")
    finally:
        os.umask(umask)
    assert stat.S_IMODE(path.stat().st_mode) == 0o640
    path.chmod(0o600)
    with atomic_path(path) as temporary:
        assert stat.S_IMODE(temporary.stat().st_mode) == 0o600
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


def test_a_link_is_written_through(tmp_path):
    (tmp_path / "link").symlink_to("target")
    write(tmp_path / "link", "new")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "target").read_text() == "new"


def test_the_longest_name_can_be_written(tmp_path):
    path = tmp_path / ("é" * 126 + ".h5")
    write(path, "new")
    assert path.read_text() == "new"


def test_only_the_leftovers_of_the_named_file_are_removed(tmp_path):
    mine, other = (tmp_path / ("[x]" * 30 + end) for end in ("a.h5", "b.h5"))
    with atomic_path(mine) as first, atomic_path(other) as second:
        remove_leftovers(mine)
        assert (first.exists(), second.exists()) == (False, True)
        first.touch()


def test_only_regular_files_are_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for path, cause in ((tmp_path, "a folder"), (tmp_path / "pipe", "not a regular file")):
        with pytest.raises(rl.InputError, match=cause):
            check_writable(path)
    assert (tmp_path / "pipe").is_fifo()


def test_a_full_disk_gives_one_error_in_every_format_and_keeps_the_old_file(tmp_path):
    output = run_script(
        f"""
        import os, resource, signal
        from dataclasses import replace
        import numpy as np, rmep_large as rl
        from tests.files.results import spectrum

        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        result = replace(spectrum(3, 1), vectors=(np.random.default_rng(0).random((5_000, 3)),))
        hard = resource.getrlimit(resource.RLIMIT_FSIZE)[1]
        for suffix in (".h5", ".npz", ".mat", ".csv"):
            path = "{tmp_path}/r" + suffix
            result.save(path)
            old = open(path, "rb").read()
            for room in (10, len(old) // 2, len(old) - 10):
                resource.setrlimit(resource.RLIMIT_FSIZE, (room, hard))
                try:
                    result.save(path)
                except rl.InputError as error:
                    print(error)
                resource.setrlimit(resource.RLIMIT_FSIZE, (hard, hard))
                assert open(path, "rb").read() == old
        """
    )
    assert output.count("File too large") == 12
    assert sorted(os.listdir(tmp_path)) == ["r.csv", "r.h5", "r.mat", "r.npz"]
