import logging

import caustics
import numpy as np
import pytest
import torch
import yaml

import ringfisher
from ringfisher.model.response.kernels import SourceGrid
from tests.small_lens import assert_close, galaxy, on_grid

SOURCE = on_grid(galaxy, SourceGrid(24, 1.0)).numpy()
LENS = {"x0": 0.25, "q": 0.75}


def make(lens=LENS, nuisance=None, **settings):
    small = {
        "detector": {"pixel_scale": 0.2, "pixels": 22, "subsamples": 2},
        "annulus": {"m_max": 4, "n_max": 2},
        "macro": {"multipoles": []},
    }
    config = ringfisher.load_config(device="cpu", **small | settings)
    return ringfisher.Case(config, lens=lens, resolution=24, source=SOURCE, nuisance=nuisance)


@pytest.fixture(scope="module")
def case():
    return make()


def test_the_public_names():
    assert ringfisher.__all__ == [
        "Case",
        "RingfisherError",
        "load_config",
        "open_store",
        "submit_cases",
    ]
    assert all(callable(getattr(ringfisher, name)) for name in ringfisher.__all__)


def test_a_sweep_of_many_strengths_equals_them_one_at_a_time(case):
    strengths = np.geomspace(0.01, 3, 12)
    swept, single = case.transfer(strengths), case.transfer(strengths[[0, 9]])
    for name in ("transfer", "effective_parameters"):
        assert_close(swept[name][[0, 9]], single[name], 1e-10)


def test_the_full_matrix_and_the_projected_responses_agree_with_the_transfer(case):
    result = case.transfer(0.1).isel(strength=0)
    assert_close(np.diag(case.marginal_fisher(0.1)), result.transfer**2 * result.fisher, 1e-11)
    change = case.response_to(lambda x, y: (x * x, x * y))
    projected = case.projected_responses(0.1, change)[0]
    assert np.nansum(change * projected) == pytest.approx(case.marginal_fisher(0.1, change).item())


def test_a_caustics_lens_stands_in_for_the_macro_model_and_is_left_as_it_was(case):
    shared = {"cosmology": caustics.FlatLambdaCDM(), "x0": 0.25, "y0": 0.0}
    power_law = caustics.EPL(q=0.75, phi=0.0, Rein=1.5, t=1.0, **shared)
    shear = caustics.ExternalShear(gamma_1=0.0, gamma_2=0.0, **shared)
    lens = caustics.SinglePlane(shared["cosmology"], (power_law, shear), z_l=0.5, z_s=1.0)
    assert_close(make(lens).transfer(0.1).transfer, case.transfer(0.1).transfer, 1e-10)
    assert power_law.q.static


def test_a_perturbation_that_is_a_nuisance_column_is_absorbed_whole(case):
    images = np.random.default_rng(0).normal(size=(2, 22, 22))
    transfer = make(nuisance=1e-15 * images[0]).transfer(1, images).transfer[0]
    assert transfer[0] < 1e-6 and transfer[1] > 0.5


def test_the_response_to_shear_is_one_the_macro_model_absorbs(case):
    result = case.transfer(1, case.response_to(lambda x, y: (y, x - 0.25)))
    assert result.fisher > 1 and result.macro_transfer < 1e-6


def test_a_file_a_dict_and_a_configuration_s_own_lens_are_understood(case, tmp_path):
    settings = {
        "detector": {"pixel_scale": 0.2, "pixels": 22, "subsamples": 2},
        "lenses": {"mine": LENS, "other": {}},
    }
    (tmp_path / "my.yaml").write_text(yaml.safe_dump(settings))
    lens = ringfisher.load_config(**settings).lenses["mine"]
    for config in (tmp_path / "my.yaml", str(tmp_path / "my.yaml"), settings):
        source = torch.tensor(SOURCE, requires_grad=True)
        found = ringfisher.Case(config, lens=lens, resolution=np.int64(24), source=source)
        np.testing.assert_allclose(found.image, case.image, atol=1e-12)


def test_a_deflection_may_be_constant_or_change_its_arguments(case):
    def shifting(x, y):
        x -= 1
        return x, 0.5

    expected = case.response_to(lambda x, y: (x - 1, torch.full_like(y, 0.5)))
    for _ in range(2):
        np.testing.assert_array_equal(case.response_to(shifting), expected)


def test_auto_turns_to_conjugate_gradients_when_a_factor_would_not_fit_and_says_why(case, caplog):
    with caplog.at_level(logging.INFO, "ringfisher"):
        tight = make(solver={"memory_gb": 1e-5}).transfer(0.01)
    assert "conjugate gradients in data space" in caplog.text and "1e-05" in caplog.text
    assert_close(tight.transfer, case.transfer(0.01).transfer, 1e-8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda case: make("arc"), "Did you mean 'arcs'"),
        (lambda case: make({"einstein_radus": 1}), "Did you mean 'einstein_radius'"),
        (lambda case: make({"einstein_radius": 30}), "No ray"),
        (lambda case: make(caustics.SIS(caustics.FlatLambdaCDM())), "has no value"),
        (lambda case: case.transfer(0), "strengths"),
        (lambda case: make(["quad"]), "lens is of type list"),
        (lambda case: make(0), "lens is of type int"),
        (lambda case: make(caustics.Multiplane(caustics.FlatLambdaCDM(), [])), "type Multiplane"),
        (lambda case: ringfisher.Case(["my.yaml"]), "config is of type list"),
        (lambda case: ringfisher.Case("absent.yaml"), "absent.yaml cannot be read"),
        (lambda case: ringfisher.Case(resolution=[64, 128]), "resolution is of type list"),
        (lambda case: ringfisher.Case(resolution=0), "resolution"),
        (lambda case: ringfisher.Case(source="galaxy.png"), "source is of type str"),
        (lambda case: ringfisher.Case(source=1j * SOURCE), "real numbers"),
        (lambda case: ringfisher.Case(source=np.ma.masked_less(SOURCE, 0.1)), "without NaN"),
        (lambda case: ringfisher.load_config({"seed": 1}), "path is of type dict"),
        (lambda case: ringfisher.open_store("a.zarr", ["quad"]), "one lens's name"),
        (lambda case: case.marginal_fisher([0.1, 1]), "strength is of type list"),
        (lambda case: case.transfer(1, [np.ones((22, 22)), np.ones(3)]), "differ in shape"),
        (lambda case: case.response_to(np.ones(3)), "a function of x and y"),
        (lambda case: case.response_to(lambda x: x), "fails with tensors"),
        (lambda case: case.response_to(lambda x, y: x), "must return α_x and α_y"),
        (lambda case: case.response_to(lambda x, y: (x / 0, y)), "each finite"),
        (
            lambda case: make(
                detector={"pixels": 600, "pixel_scale": 0.0075}, prior={"kind": "matern"}
            ),
            r"K alone would take about 2\d\d GB",
        ),
        (lambda case: case.transfer(1, np.ones((5, 5))), r"\[n, 22, 22\]"),
        (lambda case: ringfisher.Case(resolution=10**6), "8192"),
    ],
)
def test_mistakes_get_a_message(case, call, message, monkeypatch):
    monkeypatch.setattr("ringfisher.machine.memory_gb", lambda: 16)
    with pytest.raises(ringfisher.RingfisherError, match=message):
        call(case)
