import errno

import pytest

from ringfisher.errors import StorageError
from ringfisher.io.storage.atomic import atomically


def test_a_file_appears_only_when_whole(tmp_path):
    path = tmp_path / "new folder/a.csv"
    with atomically(path) as partial:
        partial.write_text("whole")
        assert not path.exists()
    assert path.read_text() == "whole"
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("failure", "shown"),
    [
        (OSError(errno.ENOSPC, "No space left"), StorageError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failed_write_keeps_the_old_file(tmp_path, failure, shown):
    path = tmp_path / "a.csv"
    path.write_text("old")
    with pytest.raises(shown), atomically(path) as partial:
        partial.write_text("ne")
        raise failure
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_folder_is_replaced_and_not_merged(tmp_path):
    path = tmp_path / "a.zarr"
    for name in ("old", "new"):
        with atomically(path) as partial:
            partial.mkdir()
            (partial / name).touch()
    assert sorted(tmp_path.rglob("*")) == [path, path / "new"]


def test_two_writers_do_not_mix(tmp_path):
    path = tmp_path / "a.csv"
    with atomically(path) as first:
        first.write_text("first")
        with atomically(path) as second:
            second.write_text("second")
        assert path.read_text() == "second"
    assert path.read_text() == "first"
