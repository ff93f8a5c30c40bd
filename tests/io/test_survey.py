import numpy as np
import pytest
from scipy import stats

import ringfisher
from ringfisher.io.readers.subsample import subsample
from ringfisher.io.readers.survey import survey_lenses
from ringfisher.io.settings.limits import Survey
from ringfisher.locations import WORKFLOW_ROOT

EXAMPLE = WORKFLOW_ROOT / "workflow/configs/euclid_survey.yaml"
CLEAN = "name,einstein_radius,z_lens\n=a,1.25,0.5\nb,0.75,\n"


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    return survey_lenses(Survey(table=tmp_path / "a.csv"), 0, [])


def test_a_draw_has_the_stated_distributions_and_a_longer_one_keeps_its_start():
    lenses = survey_lenses(Survey(lenses=500, z_source=(0.5, 3)), 3, [])
    radius, q = (
        np.array([getattr(x, k) for x in lenses.values()]) for k in ("einstein_radius", "q")
    )
    assert stats.kstest(radius, stats.loguniform(0.5, 1.5).cdf).pvalue > 1e-3
    assert stats.kstest(q, stats.uniform(0.6, 0.4).cdf).pvalue > 1e-3
    assert min(x.z_source - x.z_lens for x in lenses.values()) > 0.1999
    assert survey_lenses(Survey(lenses=2, z_source=(0.5, 3)), 3, [])["2"] == lenses["2"]
    assert survey_lenses(Survey(lenses=2, z_source=(0.5, 3)), 4, [])["2"] != lenses["2"]


def test_a_subsample_s_weighted_sums_are_unbiased_and_beat_an_even_one_s():
    lenses = survey_lenses(Survey(lenses=400), 0, [])
    # Steep in the brightness, as detections are, and in a quantity that the choice ignores.
    worth = {n: 10 ** (25 - x.source_magnitude) * x.z_source for n, x in lenses.items()}
    chosen = [subsample(lenses, 100, seed) for seed in range(60)]
    sums = np.array([sum(weight * worth[n] for n, weight in each.items()) for each in chosen])
    assert {len(each) for each in chosen} == {100} and min(chosen[0].values()) == 1
    assert abs(sums.mean() - sum(worth.values())) < 3 * sums.std() / 60**0.5
    assert sums.std() < 0.5 * 400 * np.std([*worth.values()]) * (0.75 / 100) ** 0.5
    assert subsample(lenses, 400, 0) == subsample(lenses, None, 0) == dict.fromkeys(lenses, 1)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN.replace("\n", "\r\n"), "utf-8-sig"),
        (CLEAN.replace(",", "\t"), "utf-16"),
        (CLEAN.replace(",", ";").replace(".", ","), "cp1252"),
        ("My lenses\n# Name  Einstein_radius [arcsec]  Z_lens\n=a 1.25 0.5\nb 0.75 nan", "utf-8"),
    ],
)
def test_a_table_as_people_save_it_reads_as_a_clean_one(tmp_path, text, encoding):
    lenses = read(tmp_path, text, encoding)
    assert lenses == read(tmp_path, CLEAN)
    assert (lenses["=a"].einstein_radius, lenses["=a"].z_lens) == (1.25, 0.5)
    assert 0.3 <= lenses["b"].z_lens <= 1


def test_a_table_with_every_quantity_may_have_other_columns(tmp_path):
    lens = read(tmp_path, CLEAN)["b"].model_dump()
    text = f"remarks,{','.join(lens)}\nfine,{','.join(map(str, lens.values()))}\n"
    assert read(tmp_path, text)["1"].model_dump() == lens


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("theta_E,q\n1,1\n", "no line names the column einstein_radius"),
        ("einstein_radius,zs\n1,2\n", "'zs' is none of"),
        ("einstein_radius [kpc]\n1\n", "Convert it to arcsec"),
        ("einstein_radius,source_offset [arcsec]\n1,0.1\n", "in Einstein radii"),
        ("einstein_radius\n", "no row"),
        ("einstein_radius\n1\n100\n", "line 3: einstein_radius"),
        ("einstein_radius,z_lens,z_source\n1,1,0.5\n", "behind the lens"),
        ("name,einstein_radius\na,1\na,2\n", "named 'a' too"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(tmp_path, text, message):
    with pytest.raises(ringfisher.RingfisherError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("base", "settings", "message"),
    [
        (None, {"limits": {}}, "no observed lens"),
        (None, {"survey": {"lenses": 3}}, "needs detector.psf"),
        (None, {"sweep": False}, "nothing to make"),
        (None, {"subhalos": {"redshifts": 0.3}}, "give subhalos.masses"),
        (None, {"populations": {"models": {"a": {"mean_convergence": 0}}}}, "no haloes"),
        (EXAMPLE, {"survey": {"table": "a.csv"}}, "either lenses"),
        (EXAMPLE, {"survey": {"q": [1, 0.5]}}, "lowest, highest"),
        (EXAMPLE, {"survey": {"z_lens": [1, 4]}}, "highest z_source"),
        (EXAMPLE, {"limits": {"half_mode_mass": [6, 13]}}, "half_mode_mass"),
        (EXAMPLE, {"limits": {"masses": [1e9, 1e9]}}, "two different"),
    ],
)
def test_settings_that_cannot_be_meant_are_refused(base, settings, message):
    with pytest.raises(ringfisher.RingfisherError, match=message):
        ringfisher.load_config(base, **settings)


def test_the_example_has_the_preset_s_detector_and_the_default_ranges():
    example, preset = map(ringfisher.load_config, (EXAMPLE, EXAMPLE.with_name("euclid_vis.yaml")))
    assert example.detector == preset.detector and example.survey == Survey(
        lenses=10_000, simulate=150
    )


def test_a_population_that_was_rounded_is_read_and_a_negative_radius_is_not(tmp_path):
    header, notes = "einstein_radius,source_radius,source_offset\n", []
    (tmp_path / "a.csv").write_text(f"{header}1,0.00,1.005\n1,0.3,0\n")
    point, other = survey_lenses(Survey(table=tmp_path / "a.csv"), 0, notes).values()
    assert (point.source_radius, point.source_offset, other.source_radius) == (0.01, 1.005, 0.3)
    assert "1 source(s) under 0.01″" in notes[-1]
    with pytest.raises(ringfisher.RingfisherError, match="line 2: source_radius"):
        read(tmp_path, f"{header}1,-0.1,0\n")
