import json
import tarfile
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from ringfisher import load_config, open_store
from ringfisher.errors import StorageError
from ringfisher.io.storage import stores
from ringfisher.io.storage.stores import Store, write_lenses
from ringfisher.io.storage.variables import dataset
from ringfisher.pipeline.run import Run

# transfer.zarr as format version 1 wrote it, from the built-in source. Never write it again.
VERSION_1 = Path(__file__).with_name("version-1.zarr.tar.xz")


def lens(pixels, modes):
    random = np.random.default_rng(pixels)
    values = {
        "x": np.linspace(-1, 1, pixels),
        "y": np.linspace(-2, 2, pixels + 1),
        "image": random.random((pixels + 1, pixels)),
        "fisher": random.random(modes),
        "m": np.arange(modes),
        "parity": ["cos", "sin", "cos", "sin"][:modes],
        "r_in": 1 / pixels,
        "einstein_radius": pixels / 2,
    }
    return dataset("maps", values)


@pytest.fixture
def store(tmp_path):
    write_lenses(tmp_path / "maps.zarr", ["a", "b"], lambda _: lens(3, 2), {})
    return tmp_path / "maps.zarr"


@pytest.mark.parametrize("sizes", [[(3, 4), (5, 2)], [(5, 4), (3, 2)], [(3, 2), (3, 2)], [(3, 1)]])
@pytest.mark.parametrize("block_bytes", [1, 2**26])
def test_each_lens_comes_back_on_its_own_axes(tmp_path, sizes, block_bytes, monkeypatch):
    monkeypatch.setattr(stores, "BLOCK_BYTES", block_bytes)
    lenses = {f"é {index}": lens(*size) for index, size in enumerate(sizes)}
    write_lenses(tmp_path / "maps.zarr", list(lenses), lenses.get, {})
    for name, expected in lenses.items():
        found = open_store(tmp_path / "maps.zarr", name).drop_vars("lens")
        xr.testing.assert_equal(found, expected)
        assert (found.m.dtype, found.x.units) == (expected.m.dtype, "arcsec")
        assert found.image.sel(x=1, y=2) == expected.image[-1, -1]


def test_blocks_of_lenses_make_the_store_that_one_block_does(tmp_path, monkeypatch):
    lenses = {f"lens {index}": lens(3 + index % 3, 4 - index % 2) for index in range(7)}
    write_lenses(tmp_path / "one.zarr", list(lenses), lenses.get, {})
    monkeypatch.setattr(stores, "BLOCK_BYTES", 1400)
    write_lenses(tmp_path / "several.zarr", list(lenses), lenses.get, {})
    assert len(list(tmp_path.glob("several.zarr/image/c/*"))) == 3
    one, several = open_store(tmp_path / "one.zarr"), open_store(tmp_path / "several.zarr")
    xr.testing.assert_equal(several, one)
    assert several.sha256 == one.sha256

    (tmp_path / "several.zarr/image/c/2/0/0").unlink()
    xr.testing.assert_equal(
        *(open_store(tmp_path / f"{n}.zarr", "lens 0") for n in ("one", "several"))
    )
    with pytest.raises(StorageError, match="is damaged"):
        open_store(tmp_path / "several.zarr", "lens 6")


def test_memory_does_not_grow_with_the_number_of_lenses(tmp_path, monkeypatch):
    monkeypatch.setattr(stores, "BLOCK_BYTES", 2**21)

    def peak(count):
        path, names = tmp_path / f"{count}.zarr", [str(index) for index in range(count)]
        tracemalloc.start()
        write_lenses(path, names, lambda _: lens(500, 2), {})  # 2 MB each
        store = Store(path)
        assert all(store.lens(name).image.size for name in store)
        highest = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return highest

    assert peak(14) < peak(2) + 4 * 2e6


def test_an_unknown_lens_lists_the_others(store):
    with pytest.raises(StorageError, match=r"no lens 'c'\. Use one of: a, b"):
        open_store(store, "c")


@pytest.mark.parametrize(
    "damage",
    [
        Path.unlink,
        lambda file: file.write_bytes(b""),
        lambda file: file.write_bytes(file.read_bytes()[:40]),
        lambda file: file.write_bytes(file.read_bytes()[:-20] + bytes(20)),
    ],
    ids=["deleted", "emptied", "truncated", "overwritten"],
)
@pytest.mark.parametrize("name", [None, "b"])
def test_damaged_data_are_detected(store, damage, name):
    damage(store / "image/c/0/0/0")
    with pytest.raises(StorageError, match=r"maps\.zarr is damaged.*Delete it"):
        open_store(store, name)


def test_truncated_metadata_are_damage(store):
    (store / "zarr.json").write_bytes((store / "zarr.json").read_bytes()[:100])
    with pytest.raises(StorageError, match=r"maps\.zarr is damaged.*Delete it"):
        open_store(store)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_what_is_no_store_of_ours_is_refused(tmp_path):
    with pytest.raises(StorageError, match="is not a result store"):
        open_store(tmp_path)
    xr.Dataset({"a": 1}).to_zarr(tmp_path / "other.zarr")
    with pytest.raises(StorageError, match="not written by ringfisher"):
        open_store(tmp_path / "other.zarr")


def test_a_newer_format_is_neither_read_nor_overwritten(store):
    metadata = json.loads((store / "zarr.json").read_bytes())
    metadata["attributes"]["format_version"] += 1
    (store / "zarr.json").write_text(json.dumps(metadata))
    with pytest.raises(StorageError, match=r"maps\.zarr has format version.*Upgrade"):
        open_store(store)
    with pytest.raises(StorageError, match=r"maps\.zarr has format version.*Upgrade"):
        Run.check(load_config(output=store.parent))


def test_format_version_1_still_opens(tmp_path):
    with tarfile.open(VERSION_1) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # new in Python 3.11.4
        archive.extractall(tmp_path)
    quad = open_store(tmp_path / "transfer.zarr", "quad")
    assert quad.attrs["format_version"] == 1
    assert list(quad.parity.values) == ["cos", "cos", "sin"]
    np.testing.assert_allclose(
        quad.transfer.squeeze(), [0.1283210902, 0.07162922007, 0.04270552631], rtol=1e-8
    )
