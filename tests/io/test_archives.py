"""A COOLEST model in the archive that it is shared in."""

import io
import tarfile
import tempfile
import zipfile

import numpy as np
import pytest

from ringfisher.errors import InputError
from ringfisher.io.readers import packing
from ringfisher.io.readers.coolest import read_coolest, side_files
from tests.io.coolest_model import Model


@pytest.fixture
def model(tmp_path):
    (tmp_path / "unpacked").mkdir()
    return Model(tmp_path / "unpacked")


def contents(model, folder=""):
    model.save()
    return {folder + path.name: path.read_bytes() for path in model.folder.iterdir()}


def pack(model, files, form="gz"):
    """An entry that is text is a link to that path."""
    path = model.folder.parent / "shared"
    if form == "zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in files.items():
                archive.writestr(name, content)
        return path
    with tarfile.open(path, f"w:{form}") as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            if isinstance(content, str):
                entry.type, entry.linkname = tarfile.SYMTYPE, content
                archive.addfile(entry)
            else:
                entry.size = len(content)
                archive.addfile(entry, io.BytesIO(content))
    return path


@pytest.mark.parametrize("form", ["gz", "bz2", "xz", "", "zip"])
@pytest.mark.parametrize("folder", ["", "./", "my model/", "../"])
def test_an_archive_is_read_like_its_files_and_leaves_none(
    model, tmp_path, monkeypatch, form, folder
):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.chdir(model.folder)
    files = contents(model, folder)
    files[folder + "model_pyAPI.json"] = files[folder + "model.json"]
    files |= {"__MACOSX/._model.json": b"\0\5\26\7", "settings.json": b"{}"}
    archive = pack(model, files, form)
    before = set(tmp_path.rglob("*"))
    packed, plain = read_coolest(archive), model.read()
    for name in ("image", "sigma", "psf"):
        np.testing.assert_array_equal(getattr(packed, name), getattr(plain, name))
    np.testing.assert_array_equal(packed.source.brightness, plain.source.brightness)
    assert (packed.macro, packed.redshifts) == (plain.macro, plain.redshifts)
    assert all(note.startswith("shared:") for note in packed.notes)
    assert side_files(archive) == []
    assert set(tmp_path.rglob("*")) == before


@pytest.mark.parametrize("way", ["link", "absolute", "relative"])
def test_an_archive_cannot_name_a_file_outside_it(model, way):
    outside = str(model.folder / "image.fits")
    names = {"link": "image.fits", "absolute": outside, "relative": "unpacked/image.fits"}
    model.observation["pixels"]["fits_file"]["path"] = names[way]
    with pytest.raises(InputError, match=r"shared:model.json.*which is missing"):
        read_coolest(pack(model, contents(model) | {"image.fits": outside}))


def test_an_archive_needs_one_model(model):
    files = contents(model)
    with pytest.raises(InputError, match=r"2 COOLEST models \(model.json, other.json\)"):
        read_coolest(pack(model, files | {"other.json": files["model.json"]}))
    with pytest.raises(InputError, match="0 COOLEST models"):
        read_coolest(pack(model, files | {"model.json": b"{}"}))


@pytest.mark.parametrize("form", ["gz", "zip"])
def test_a_truncated_archive_is_refused(model, form):
    archive = pack(model, contents(model), form)
    archive.write_bytes(archive.read_bytes()[:-10])
    with pytest.raises(InputError, match="not a whole tar or zip"):
        read_coolest(archive)


@pytest.mark.parametrize("form", ["gz", "zip"])
@pytest.mark.parametrize(("limit", "value"), [("MAX_MEGABYTES", 0.5), ("MAX_MEMBERS", 4)])
def test_limits(model, monkeypatch, form, limit, value):
    archive = pack(model, contents(model) | {"zeros": bytes(10**6)}, form)
    monkeypatch.setattr(packing, limit, value)
    with pytest.raises(InputError, match="unpacks to more than"):
        read_coolest(archive)
