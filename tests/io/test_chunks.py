import zipfile

import numpy as np
import pytest
import zarr

from ringfisher.errors import StorageError
from ringfisher.io.storage import chunks
from ringfisher.io.storage.chunks import BadChunkError, read_chunk, write_chunk

CONTENT = {"transfer": np.linspace(0.1, 0.9, 7), "strength": 0.1}


@pytest.fixture
def path(tmp_path):
    write_chunk(tmp_path / "quad.zarr.zip", "key", CONTENT)
    return tmp_path / "quad.zarr.zip"


def test_values_and_types_come_back(path):
    content = {
        "odd": np.array([[np.nan, -np.inf], [-0.0, 5e-324]]),
        "transposed": np.arange(6).reshape(2, 3).T,
        "zeros": np.zeros(3, np.int32),
        "flags": np.array([True, False]),
        "empty": np.empty((0, 2)),
        "scalar": np.array(2.5),
        "names": ["é", "$x"],
        "nothing": None,
    }
    write_chunk(path, "other", content)
    found = read_chunk(path, "other")
    assert found.keys() == content.keys()
    for name, value in content.items():
        np.testing.assert_array_equal(found[name], value, strict=True)
    with zarr.storage.ZipStore(path) as store:
        arrays = {name: array[...] for name, array in zarr.open_group(store, mode="r").arrays()}
    assert arrays.keys() == content.keys() - {"names", "nothing"}
    for name, array in arrays.items():
        np.testing.assert_array_equal(array, content[name], strict=True)


def test_a_missing_chunk_is_named(path):
    path.unlink()
    with pytest.raises(BadChunkError, match=r"quad\.zarr\.zip is missing"):
        read_chunk(path, "key")


def test_another_jobs_chunk_is_named(path):
    with pytest.raises(BadChunkError, match=r"quad\.zarr\.zip belongs to another job"):
        read_chunk(path, "other")


@pytest.mark.parametrize("share", [0, 0.5, 0.99])
def test_a_truncated_chunk_is_named(path, share):
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(BadChunkError, match=r"quad\.zarr\.zip is truncated"):
        read_chunk(path, "key")


def test_no_flipped_bit_changes_a_value(path):
    whole, refused = path.read_bytes(), 0
    places = range(0, len(whole), 7)
    for place in places:
        damaged = bytearray(whole)
        damaged[place] ^= 1 << place % 8
        path.write_bytes(damaged)
        try:
            np.testing.assert_equal(read_chunk(path, "key"), CONTENT)
        except BadChunkError:
            refused += 1
    assert refused > len(places) / 2  # the rest is the zip format's own dates and flags


@pytest.mark.parametrize(
    ("data", "problem"), [(None, "is truncated"), (bytes(56), "fails its checksum")]
)
def test_lost_data_are_not_read_as_the_fill_value(path, data, problem):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    del members["transfer/c/0"]
    members |= {"transfer/c/0": data} if data else {}
    with zipfile.ZipFile(path, "w") as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    with pytest.raises(BadChunkError, match=problem):
        read_chunk(path, "key")


def test_a_newer_format_is_refused(path, monkeypatch):
    monkeypatch.setattr(chunks, "FORMAT_VERSION", 99)
    write_chunk(path, "key", CONTENT)
    with pytest.raises(StorageError, match=r"format version 99.*Upgrade"):
        read_chunk(path, "key")
