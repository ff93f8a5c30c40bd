"""Whatever a parser of ours is given, it promptly gives a sound result or one RingfisherError.

FUZZ=30 tries thirty times as many inputs.
"""

import copy
import io
import json
import math
import os
import tarfile
import time

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from ringfisher.errors import InputError, RingfisherError
from ringfisher.io.readers.catalogue import read_catalogue
from ringfisher.io.readers.coolest import source
from ringfisher.io.readers.image import read_image
from ringfisher.io.readers.numerals import Numerals
from ringfisher.io.readers.observed_lens import load_observed, side_files
from ringfisher.io.settings.lenses import Lens
from tests.io.coolest_model import IMAGE, SHAPE, Model, galaxy, profile, sersic

SECONDS = 3  # of processor time; a sound input takes a hundredth of that

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def tries(count):
    count *= int(os.environ.get("FUZZ", 1))
    checks = list(HealthCheck)
    return settings(
        max_examples=count,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=checks,
    )


def attempt(read, *arguments):
    """The result, or None if the input is refused."""
    start, result = time.process_time(), None
    try:
        result = read(*arguments)
    except RingfisherError as error:
        assert "\n" not in str(error)
    assert time.process_time() - start < SECONDS
    return result


EDITS = st.lists(
    st.tuples(
        st.integers(0, 2**16), st.sampled_from([0, 1, 2, 3, 8, 127, 255]) | st.integers(0, 255)
    ),
    min_size=1,
    max_size=4,
)


def damaged(content, edits, within=math.inf):
    content = bytearray(content)
    for position, value in edits:
        content[position % min(len(content), within)] = value
    return bytes(content)


NUMERALS = st.lists(
    st.sampled_from([*"0123456789.,+-−eEdD_ ٣²", "000", "nan", "inf", "e999"]), max_size=8
).map("".join)


@tries(300)
@given(st.lists(NUMERALS | st.text(max_size=5), max_size=3))
def test_numerals(texts):
    def read():
        numerals = Numerals()
        values = [numerals.read(text, 1, "x") for text in texts]
        numerals.finish()
        return values

    assert np.isfinite(attempt(read) or []).all()


@tries(100)
@given(
    st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(".,"), st.sampled_from("eED")
)
def test_a_numeral_keeps_its_value(value, mark, exponent):
    assert Numerals().read(repr(value).replace(".", mark).replace("e", exponent), 1, "x") == value


HEADINGS = st.sampled_from(["c", "realization", "redshift", "z", "", "a (b", "x [kpc]", '"n"', "#"])
FIELDS = (
    st.sampled_from(["1", "-0,5", "1.234", "1e8", "", "nan", '"', "#", "#N/A", "\0"]) | NUMERALS
)


@st.composite
def tables(draw):
    extra = draw(st.lists(HEADINGS, max_size=2))
    rows = [["x", "y", "mass", *extra]]
    for _ in range(draw(st.integers(0, 3))):
        row = ["0.5", "-1", "1e8", *["2"] * len(extra)]
        row[draw(st.integers(0, len(row) - 1))] = draw(FIELDS)
        rows.append(row)
    separator = draw(st.sampled_from(",;\t| "))
    text = draw(st.text(max_size=3)) + "\n" + "\n".join(map(separator.join, rows))
    return text.encode(draw(st.sampled_from(["utf-8", "utf-16"])))


@tries(300)
@given(tables() | st.builds(damaged, tables(), EDITS) | st.binary(max_size=20))
def test_catalogues(tmp_path, content):
    (tmp_path / "haloes.csv").write_bytes(content)
    if haloes := attempt(read_catalogue, tmp_path / "haloes.csv"):
        assert np.isfinite(haloes.position).all()
        assert (haloes.mass > 0).all()
        assert haloes.position.shape == (len(haloes.realization), 2)
        assert (haloes.realization < haloes.realizations).all()


@pytest.mark.parametrize("piece", [" ", "(", "a [", "_", '"', ",", "#", " #", "1", "a ", "/ "])
@pytest.mark.parametrize("form", ["{}x\n", "x,y,mass\n1,1,1e8{}x#", "x y mass\n1 1 {}"], ids=len)
def test_long_lines_of_a_catalogue(tmp_path, form, piece):
    (tmp_path / "haloes.csv").write_text(form.replace("{}", piece * 40_000))
    attempt(read_catalogue, tmp_path / "haloes.csv")


def tiff(shape, dtype, **options):
    file = io.BytesIO()
    tifffile.imwrite(file, np.arange(math.prod(shape)).reshape(shape).astype(dtype), **options)
    return file.getvalue()


TIFFS = [
    tiff((6, 8), "u1"),
    tiff((6, 8), "f4", bigtiff=True, byteorder=">"),
    tiff((6, 8, 4), "u2", photometric="rgb", compression="zlib", predictor=True),
    tiff((3, 6, 8), "u1", photometric="rgb", planarconfig="separate", compression="packbits"),
    tiff((20, 20), "u1", tile=(16, 16), compression="lzw"),
    tiff((6, 8), "u1", colormap=np.ones((3, 256), "u2")),
    tiff((2, 6, 8), "i2", photometric="miniswhite", rowsperstrip=2),
]


@tries(300)
@given(st.integers(0, len(TIFFS) - 1), EDITS)
def test_tiffs(tmp_path, which, edits):
    (tmp_path / "picture").write_bytes(damaged(TIFFS[which], edits, within=400))
    if result := attempt(read_image, tmp_path / "picture"):
        assert result[0].ndim == 2
        assert np.isfinite(result[0]).any()


@pytest.mark.parametrize("which", range(len(TIFFS)))
def test_a_tiff_is_not_filled_up_to_a_false_height(tmp_path, which):
    (path := tmp_path / "picture").write_bytes(TIFFS[which])
    read_image(path)
    with tifffile.TiffFile(path, mode="r+") as file:
        file.pages.first.tags["ImageLength"].overwrite(600)
    with pytest.raises(InputError, match="truncated or damaged"):
        read_image(path)


@pytest.fixture(scope="module")
def documents(tmp_path_factory):
    """The folder of two sound COOLEST documents that use every part of the reader, and those."""
    model = Model(tmp_path_factory.mktemp("fuzz"))
    model.lens["mass_model"][0] = profile("PEMD", theta_E=0.5, gamma=2, **SHAPE)
    model.entities.append(galaxy(0.5, light=[sersic()]))
    model.observation |= {"exposure_time": 100, "mag_zero_point": 25, "mag_sky_brightness": 20}
    mask = model.grid("mask", np.ones(IMAGE.shape))
    model.document["likelihoods"] = [{"type": "ImagingDataLikelihood", "mask": mask}]
    first = json.loads(model.save().read_text())
    model.source["light_model"].append(sersic())
    model.observation["noise"] = {"type": "InstrumentalNoise", "with_readout_noise": True}
    model.observation["pixels"] = model.grid("image", IMAGE) | {"num_pix_x": 30, "num_pix_y": 20}
    model.instrument["psf"] = {"type": "GaussianPSF", "fwhm": 2}
    both = [first, json.loads(model.save().read_text())]
    for document in both:
        (model.folder / "model.json").write_text(json.dumps(document))
        assert load_observed(Lens(coolest=model.folder / "model.json")).data.source
    return model.folder, both


def places(value):
    """Each (container, key) below a JSON value."""
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from places(value[key])


def check_lens(lens):
    if observed := attempt(load_observed, lens):
        data = observed.data
        assert all(np.isfinite(part).all() for part in (data.image, data.sigma, data.psf))
        assert (data.sigma > 0).all()
        assert all("\n" not in note for note in data.notes)
        if data.source:
            assert np.isfinite(data.source.brightness).all()
            assert np.isfinite([data.source.width, *data.source.centre]).all()
        assert all(file.is_file() for file in side_files(lens))


EXTREMES = [0, -1, 5e-324, 1e-300, 1e-9, 1e9, 1e300, -1.7e308, 10**400, math.nan, math.inf]
WORDS = ["", "\0", "a\nb", "\ud800", "x" * 5000, "..", "psf.fits", "model.json", "Sersic", "SIE"]
WORDS += ["IrregularGrid", "NoiseMap", "DrizzledNoise", "MassField", "ExternalShear"]
VALUES = st.sampled_from(
    [
        *EXTREMES,
        *WORDS,
        None,
        True,
        [],
        {},
        [1, 2, 3],
        [-1.7e308, 1.7e308],
        [0, 1e-320],
        {"py/id": 1},
    ]
)


@tries(200)
@given(
    st.integers(0, 1),
    st.lists(st.tuples(st.integers(0, 999), VALUES), min_size=1, max_size=2),
    st.booleans(),
)
def test_coolest_documents(documents, monkeypatch, which, changes, refit):
    monkeypatch.setattr(source, "SIZE", 32)
    folder, document = documents[0], copy.deepcopy(documents[1][which])
    spots = list(places(document))
    for index, value in changes:
        container, key = spots[index % len(spots)]
        container[key] = value
    (folder / "model.json").write_text(json.dumps(document))
    check_lens(Lens(coolest=folder / "model.json", refit=refit))


@pytest.mark.parametrize("depth", [200, 1200, 100_000])
def test_deep_coolest_documents(documents, depth):
    folder, (document, _) = documents
    text = json.dumps(document).replace('"std_dev"', f'"a": {"[" * depth}{"]" * depth}, "std_dev"')
    (folder / "model.json").write_text(text)
    check_lens(Lens(coolest=folder / "model.json"))


@pytest.mark.parametrize("repeated", ["galaxies", "profiles"])
def test_crowded_coolest_documents(tmp_path, repeated):
    model = Model(tmp_path)
    if repeated == "galaxies":
        model.entities += [galaxy(2)] * 20_000
    else:
        model.source["light_model"] = [sersic()] * 2000
    with pytest.raises(InputError, match="Keep at most"):
        model.read()


@tries(100)
@given(EDITS, st.sampled_from([512, 4000, math.inf]))
def test_coolest_archives(documents, edits, within):
    folder, (document, _) = documents
    (folder / "model.json").write_text(json.dumps(document))
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w") as archive:
        for path in [folder / "model.json", *sorted(folder.glob("*.fits"))]:
            entry = tarfile.TarInfo(path.name)
            entry.size = path.stat().st_size
            archive.addfile(entry, io.BytesIO(path.read_bytes()))
    (folder / "model.tar").write_bytes(damaged(file.getvalue(), edits, within))
    check_lens(Lens(coolest=folder / "model.tar"))


KEYWORDS = (
    "EXTNAME BUNIT CD1_1 CD2_2 PC1_1 PC1_2 CDELT1 CDELT2 CROTA2 CUNIT1 CRPIX1 CRVAL2 PIXELSCL"
)
CARDS = st.dictionaries(
    st.sampled_from([*KEYWORDS.split(), "OVERSAMP", "DET_SAMP", "PSF_SAMP", "EXTVER", "BSCALE"]),
    st.sampled_from([0, -1, 2, 1e-5, 1e-300, 1e300, True, "", "WHT", "arcsec", "Jy2", "mag(AB)"])
    | st.text("()/^*-2 .esJy", max_size=8),
    max_size=3,
)


@tries(60)
@given(CARDS, CARDS, CARDS)
@example({}, {"CRPIX1": 1e300}, {})
def test_fits_headers(tmp_path, image, noise, psf):
    step = 0.1 / 3600
    wcs = {"CDELT1": -step, "CDELT2": step, "CRPIX1": 1, "CRPIX2": 1, "BUNIT": "Jy"}
    parts = {
        "image": (IMAGE, wcs | image),
        "noise": (IMAGE + 2, wcs | noise),
        "psf": (np.ones((2, 2)), psf),
    }
    for name, (values, cards) in parts.items():
        hdu = fits.PrimaryHDU(values)
        hdu.header.update(cards)
        hdu.writeto(tmp_path / name, overwrite=True, output_verify="ignore")
    files = {name: tmp_path / name for name in parts}
    check_lens(Lens(observation=files, einstein_radius=0.5, redshifts={"lens": 1, "source": 2}))
