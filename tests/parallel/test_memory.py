import pytest

from rmep_large.parallel.memory import _room_in_control_groups


@pytest.mark.parametrize(
    ("membership", "folder", "limit", "use", "prefix"),
    [
        ("0::/job", "job", "memory.max", "memory.current", ""),
        ("4:memory:/job", "memory/job", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
    ],
)
def test_cached_files_leave_room_under_a_control_groups_limit(tmp_path, membership, folder, limit, use, prefix):
    (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "membership").write_text(membership)
    statistics = f"{prefix}active_file 500\n{prefix}inactive_file 300\nshmem 50"
    for name, text in ((limit, "1000"), (use, "900"), ("memory.stat", statistics)):
        (tmp_path / folder / name).write_text(text)
    assert _room_in_control_groups(tmp_path / "membership", tmp_path) == [900]
