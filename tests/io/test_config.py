"""Configuration files as people write and save them."""

import codecs
from pathlib import Path

import pytest

from ringfisher import load_config
from ringfisher.errors import InputError
from ringfisher.io.readers.config import load_layers
from ringfisher.io.settings.config import Config
from ringfisher.pipeline.summary import config_yaml

TEXT = "# λ and M☉\nseed: 7\nlenses:\n  Cosmic Œil: {q: 0.8}\nprior:\n  strengths: [0.5, 2]\n"


@pytest.fixture
def load(tmp_path):
    def save_and_load(content, **overrides):
        path = tmp_path / "my.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_config(path, **overrides)

    return save_and_load


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
    ],
)
def test_encodings_and_line_ends(load, mark, encoding, line_end):
    config = load(mark + TEXT.replace("\n", line_end).encode(encoding))
    assert (config.seed, config.prior.strengths) == (7, (0.5, 2))
    assert config.lenses["Cosmic Œil"].q == 0.8


def test_no_break_spaces_from_a_web_page(load):
    pasted = "seed: 7\nprior:\n  strengths: [0.5, 2]\nsource:\n  resolutions:\n  - 64\n"
    config = load(pasted.replace(" ", "\xa0"))
    assert (config.seed, config.prior.strengths, config.source.resolutions) == (7, (0.5, 2), (64,))


def test_numbers_that_yaml_would_misread(load):
    config = load(
        "seed: 010\nprior: {strengths: [1e-2, 1E3, .5, +2.]}\n"
        "populations: {realizations: 1e2, models: {wdm: {half_mode_mass: 9e7}}}"
    )
    assert (config.seed, config.prior.strengths) == (10, (0.01, 1000, 0.5, 2))
    assert config.populations.realizations == 100
    assert config.populations.models["wdm"].half_mode_mass == 9e7


def test_names_that_yaml_would_misread(load):
    names = ["no", "on", "0957", "1.10", "2024-01-02", "12:30", "="]
    assert list(load("lenses:\n" + "".join(f"  {name}:\n" for name in names)).lenses) == names


def test_one_value_stands_for_a_list(load):
    config = load("source: {resolutions: 64}\nprior: {strengths: 1}\nfigures: {formats: svg}")
    assert (config.source.resolutions, config.prior.strengths) == ((64,), (1,))
    assert config.figures.formats == ("svg",)


@pytest.mark.parametrize(
    "text", ["", "# nothing\n", "---\n...\n", "solver:\n  # chunks: 3\n", "subhalos:\n  masses:\n"]
)
def test_saying_nothing_gives_the_defaults(load, text):
    assert load(text) == Config()


def test_one_lens_can_build_on_another(load):
    config = load("lenses:\n  a: &a {q: 0.8, x0: 0.1}\n  b: {<<: *a, x0: 0.2}")
    assert (config.lenses["b"].q, config.lenses["b"].x0) == (0.8, 0.2)


def test_paths_follow_the_file_that_names_them(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    files = {
        Path("a/one.yaml"): "source: {image: ../my galaxy.png}\ndetector: {psf: ~/psf.fits}",
        Path("b/two.yaml"): "populations: {models: {m: {catalogue: $HOME.csv}}}\noutput: x",
    }
    for path, text in files.items():
        path.parent.mkdir()
        path.write_text(text)
    config = load_layers(list(files), {})
    assert config.source.image == tmp_path / "my galaxy.png"
    assert config.detector.psf.file == tmp_path / "home/psf.fits"
    assert config.populations.models["m"].catalogue == tmp_path / "b/$HOME.csv"
    assert config.output == tmp_path / "b/x"
    assert load_layers(list(files), {"output": "x"}).output == tmp_path / "x"


def test_sections_merge_and_tables_replace(load):
    config = load(
        "lenses: {a: {q: 0.8}}\nsolver: {chunks: 3}\n"
        "populations: {realizations: 5, models: {m: {slope: 1.8}}}",
        lenses={"b": {}},
        solver={"method": "direct"},
        populations={"models": {"cdm": {}}},
    )
    assert (list(config.lenses), list(config.populations.models)) == (["b"], ["cdm"])
    assert (config.solver.chunks, config.solver.method) == (3, "direct")
    assert config.populations.realizations == 5


def test_a_lens_may_be_named_like_a_table(load):
    assert list(load("lenses: {models: {}, lenses: {}}").lenses) == ["models", "lenses"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("sead: 1", "unknown key 'sead'. Did you mean 'seed'?"),
        ("Seed: 1", "Did you mean 'seed'?"),
        ("populations: {realisations: 1}", "populations: unknown key 'realisations'. Did you mean"),
        ("lenses: {a: {gama_ext: 0.1}}", "lenses.a: unknown key 'gama_ext'. Did you mean 'gamma_"),
        ("solver: {zzz: 1}", "Use one of: method, chunks"),
        ("seed: 1\ndevice: cpu\nseed: 2", "line 3: the key 'seed' appears twice"),
        ("lenses:\n  a: {}\n  'a': {}", "line 3: the key 'a' appears twice"),
        ("prior: {strengths: [0.01, 1e-2]}", "prior.strengths: 0.01 is listed 2 times"),
        ("prior:\n  strengths: 0,01", "(it is '0,01'). Write decimals with a point"),
        ("prior:\n  strengths: 0.01, 1", "and a list as [a, b]"),
        ("prior: {strengths: .nan}", "prior.strengths: "),
        ("prior: {strengths: []}", "prior.strengths: is empty"),
        ("seed:", "seed: is empty"),
        ("seed: 1.5", "seed: should be a valid integer"),
        ("seed: !!int one", "is not YAML text"),
        ("device: gpu", "device: should be 'auto', 'cpu' or 'cuda' (it is 'gpu')"),
        ("lenses: [ring, quad]", "lenses: should be a table"),
        ("solver:\n\tchunks: 1", "Indent with spaces"),
        ("source:\n  image: a: b", "line 2"),
        ("- seed", "should hold `key: value` lines"),
        ("seed: 1\n# caf\xe9".encode("cp1252"), "line 2: not UTF-8"),
        (b"SIMPLE  = T\0\0\0", "is not YAML text"),
        pytest.param("#" * 1_000_001, "larger than 1 MB", id="large"),
    ],
)
def test_a_mistake_gets_one_line_with_its_place(load, tmp_path, content, message):
    with pytest.raises(InputError) as failure:
        load(content)
    text = str(failure.value)
    assert text.startswith(str(tmp_path / "my.yaml"))
    assert message in text
    assert "\n" not in text


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.yaml cannot be read"):
        load_config(tmp_path / "absent.yaml")


@pytest.mark.parametrize(
    ("written", "places"),
    [
        *((word, None) for word in ("", "auto")),
        *((word, []) for word in ("none", "None", "[]", "false", "no")),
        ("{x0: 1, y0: -2}", [(1, -2)]),
        ("[{x0: 1, y0: -2}, {x0: 0.5, y0: 0}]", [(1, -2), (0.5, 0)]),
    ],
)
def test_neighbours_are_found_or_listed_or_absent(load, written, places):
    config = load(f"lenses:\n  a:\n    observation: {{image: a.fits}}\n    neighbours: {written}\n")
    for each in (config, load(config_yaml(config))):
        found = each.lenses["a"].neighbours
        assert (found if found is None else [(n.x0, n.y0) for n in found]) == places
