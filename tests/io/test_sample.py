"""The key `sample`, and the table that it names."""

import json

import pytest

from ringfisher import load_config
from ringfisher.errors import InputError
from ringfisher.io.readers.config import load_layers
from ringfisher.io.settings.config import Config
from ringfisher.locations import WORKFLOW_ROOT
from ringfisher.pipeline.summary import config_yaml

HEADER = "name,image,noise,psf,z_lens,z_source,mask,pixel_scale,einstein_radius\n"
FIRST = "0037,a/data.fits[SCI],a/data.fits[2],psf.fits,0.2,0.6,a/mask.fits,0.05,1.5\n"
SECOND = "NA,b/data.fits,b/noise.fits,psf.fits,0.25,1.5,,,1.1\n"
TABLE = HEADER + FIRST + SECOND


@pytest.fixture
def load(tmp_path):
    def loaded(text=TABLE, encoding="utf-8", **changes):
        (tmp_path / "data").mkdir(exist_ok=True)
        (tmp_path / "data/lenses.csv").write_text(text, encoding)
        (tmp_path / "run.yaml").write_text("sample: data/lenses.csv")
        return load_config(tmp_path / "run.yaml", **changes)

    return loaded


def test_a_row_is_the_entry_that_one_would_write(load, tmp_path):
    data = tmp_path / "data"
    files = {
        "image": {"file": data / "a/data.fits", "hdu": "SCI"},
        "noise": {"file": data / "a/data.fits", "hdu": 2},
        "psf": data / "psf.fits",
        "mask": data / "a/mask.fits",
        "pixel_scale": 0.05,
    }
    entry = {"observation": files, "redshifts": {"lens": 0.2, "source": 0.6}}
    written = load_config(lenses={"0037": entry | {"einstein_radius": 1.5}})
    lenses = load().lenses
    assert list(lenses) == ["0037", "NA"]
    assert lenses["0037"] == written.lenses["0037"]
    assert lenses["NA"].observation.mask is lenses["NA"].observation.pixel_scale is None


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TABLE, "utf-8-sig"),
        (TABLE.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (TABLE.replace(",", ";").replace("0.", "0,").replace("1.", "1,"), "utf-8"),
        (TABLE.replace(",", " , ").replace("a/", "a\\"), "utf-8"),
        (HEADER.upper().replace("_", " ") + FIRST + SECOND, "utf-8"),
        (TABLE.replace("radius", "radius [arcsec]").replace(",,,", ",none,NaN,"), "utf-8"),
        (f"My lenses\n\n# {HEADER}{FIRST}\n,,,\n#{FIRST}{SECOND[:-1]} # faint\n", "utf-8"),
        (HEADER + FIRST + HEADER + SECOND, "utf-8"),
        (f"By name and image\n{TABLE}", "utf-8"),
        (TABLE.replace(",,,", ",-,-,").replace(",", "  "), "utf-8"),
    ],
)
def test_a_table_may_be_saved_in_many_ways(load, text, encoding):
    found = load(text, encoding)
    assert found.lenses == load().lenses
    assert found.rows == {"0037": "", "NA": ""}


def test_other_columns_are_named_and_not_read(load):
    config = load(f'Notes,{HEADER}"arc # 2, faint",{FIRST},{SECOND}')
    assert config.lenses == load().lenses
    assert "lenses.csv: columns not read: 'Notes'" in config.sample.notes


def test_rows_that_share_a_name_are_its_bands(load, tmp_path):
    lines = ["name,band,image,psf,z_lens,z_source", "a,I,i.fits,p.fits,0.2,", "b,I,b.fits,p.fits,,"]
    lenses = load("\n".join([*lines, "a,V,v.fits[SCI],,0.2,0.6"])).lenses
    data = tmp_path / "data"
    bands = {
        "I": {"image": data / "i.fits", "psf": data / "p.fits"},
        "V": {"image": {"file": data / "v.fits", "hdu": "SCI"}},
    }
    written = {
        "a": {"bands": bands, "redshifts": {"lens": 0.2, "source": 0.6}},
        "b": {"observation": {"image": data / "b.fits", "psf": data / "p.fits"}},
    }
    assert lenses == load_config(lenses=written).lenses and list(lenses["a"].bands) == ["I", "V"]
    problem = load("\n".join([*lines, "a,V,v.fits,,0.3,0.6"])).rows["a"]
    assert "lines 2, 4: z_lens differs between the bands" in problem


@pytest.mark.parametrize(
    ("text", "use"),
    [
        ("name,image\na,all.fits", []),
        ("name,image,noise,psf,band\na,all.fits,,,", []),
        ("name,image,band\na,all.fits,VIS Y", ["VIS", "Y"]),
        ('name,image,band\na,all.fits,"VIS, Y"', ["VIS", "Y"]),
        ("name,image,band\na,all.fits,VIS\na,all.fits,Y", ["VIS", "Y"]),
    ],
)
def test_one_cell_may_name_a_file_that_holds_everything(load, tmp_path, text, use):
    written = {"a": {"bands": {"file": tmp_path / "data/all.fits", "use": use}}}
    assert load(text).lenses == load_config(lenses=written).lenses


def test_a_file_whose_name_ends_in_brackets_is_that_file(load, tmp_path):
    load()
    (tmp_path / "data/psf[1]").touch()
    psf = load(TABLE.replace("psf.fits", "psf[1]")).lenses["NA"].observation.psf
    assert (psf.file.name, psf.hdu) == ("psf[1]", None)


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        ("0.25,1.5", "1.5,0.25", "the source must lie behind the lens"),
        ("0.25", "#N/A", "z_lens is '#N/A'"),
        ("0.25", "0", "redshifts.lens: should be greater than 0"),
        ("b/data.fits", "", "no image is given"),
        ("1.1", "-1.1", "einstein_radius: should be greater than 0"),
    ],
)
def test_a_bad_value_spoils_only_its_row(load, old, new, problem):
    config = load(HEADER + SECOND.replace(old, new) + FIRST, fiducial={"lens": "NA"})
    assert list(config.lenses) == ["0037"] and config.lens_names == ["NA", "0037"]
    assert config.rows["NA"].startswith("lenses.csv, line 2: ") and problem in config.rows["NA"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE + FIRST, "lines 2 and 4 are both named '0037'"),
        (TABLE.replace("image,", "data,"), "no line names the columns name, image"),
        (TABLE.replace("noise,", "rms_map,"), "has 'rms_map' but no column noise"),
        (TABLE.replace("noise,", "noise_file,"), "has 'noise_file' but no column noise"),
        ("name,band,image\na,V,a.fits\na,V,b.fits", "lines 2 and 3 are both named 'a'"),
        ("name,band,image\na,V,a.fits\na,,b.fits", "give each its own `band`"),
        (FIRST, "no line names the columns name, image"),
        (HEADER, "no row below the header"),
        (TABLE.replace("NA", ""), "line 3: a name needs"),
        (TABLE.replace(",,,", ","), "line 3: .* has 7 fields"),
        (TABLE.replace("mask,", "Z lens,"), "both stand for z_lens"),
        (TABLE.replace("scale", "scale (mas)"), "pixel_scale is in 'mas'"),
        (HEADER + FIRST.replace("0.2", "2"), "No lens could be fitted. 0037: .*behind the lens"),
    ],
)
def test_a_bad_table_gets_one_message(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_the_rows_follow_the_lenses_of_the_file_but_replace_the_defaults(load, tmp_path):
    assert load(lenses={"ring": {}}).lens_names == ["ring", "0037", "NA"]
    on_top = load_layers([WORKFLOW_ROOT / "config.yaml", tmp_path / "run.yaml"], {})
    assert on_top.lens_names == ["0037", "NA"]
    (tmp_path / "own.yaml").write_text("lenses: {ring: {}}")
    beside = load_layers([tmp_path / "own.yaml", tmp_path / "run.yaml"], {})
    assert beside.lens_names == ["ring", "0037", "NA"]
    with pytest.raises(InputError, match="'NA' is in both lenses and"):
        load(lenses={"NA": {}})


@pytest.mark.parametrize("value", [["a.csv", "b.csv"], {"file": "a.csv"}, 3, " "])
def test_sample_is_one_path(value):
    with pytest.raises(InputError, match=r"sample: give (a|the) path"):
        load_config(sample=value)


@pytest.mark.parametrize("own", [{}, {"ring": {"q": 0.9}}])
def test_the_resolved_and_the_frozen_configuration_read_back(load, tmp_path, own):
    config = load(TABLE + "bad" + FIRST.replace("0.2", "2"), lenses=own)
    (tmp_path / "resolved.yaml").write_text(config_yaml(config), "utf-8")
    assert load_config(tmp_path / "resolved.yaml") == config
    (tmp_path / "data/lenses.csv").unlink()
    assert Config.model_validate(json.loads(config.model_dump_json())) == config
