"""Correlated noise and the source's free position, through the workflow's chunks."""

import numpy as np
import pytest
import torch
from astropy.io import fits

from benchmarks.injection import Injection
from ringfisher import Case, open_store
from ringfisher.fisher.projector import Projector
from ringfisher.model.response.scene import FittedScene
from ringfisher.pipeline.records import flatten, restore
from tests.in_process import run_in_process
from tests.pipeline.samples import tiny
from tests.small_lens import CPU, SLANTED

SMALL = {"lenses": {"arcs": {"x0": 0.2}}, "annulus": {"m_max": 3, "n_max": 2}}
SMALL |= {"source": {"resolutions": 12}}


def settings(folder, **changes):
    fits.writeto(folder / "stamp.fits", SLANTED)
    noise = {"sigma": 0.01, "correlation": folder / "stamp.fits"}
    return tiny(folder, **SMALL, detector={"noise": noise}, **changes)


def test_a_scene_that_is_rebuilt_from_its_chunks_has_the_stamp(tmp_path):
    # Conjugate gradients in source space linearise the stored scene again.
    solver = {"method": "cg", "products": "sparse", "tolerance": 1e-10, "chunks": 1}
    config = settings(tmp_path, solver=solver, prior={"strengths": 0.3})
    run_in_process(config, ["transfer.zarr"])
    found = open_store(config.output / "transfer.zarr").transfer.squeeze()
    direct = config.model_copy(update={"solver": type(config.solver)()})
    np.testing.assert_allclose(found, Case(direct).transfer().transfer.squeeze(), atol=1e-7)


def test_maps_and_forecasts_free_the_source_s_position_and_t_does_not(tmp_path, monkeypatch):
    config = settings(
        tmp_path,
        prior={"kind": "gradient", "strengths": 1e3},
        subhalos={"masses": [1e9], "pixels": 2, "pixel_scale": 4},
        populations={"realizations": 2, "models": {"cdm": {"mass_min": 3e8}}},
        forecast={"significance": 2, "bands": 2},
    )
    used, root = [], Projector.root
    monkeypatch.setattr(Projector, "root", lambda self: used.append(self) or root(self))
    run_in_process(config, ["transfer.zarr", "subhalos.zarr", "forecast"])
    lens = Injection(**config.model_dump(exclude={"device"}))

    halo = lens.halo((2, 2), 1e9)
    found = open_store(config.output / "subhalos.zarr").delta_chi2.squeeze()[1, 1].item()
    assert found == pytest.approx(lens.predicted(halo), rel=1e-4)
    assert found < 0.9 * Case(config).marginal_fisher(1e3, response_to(lens, halo)).item()

    uniform = lens.linear.position_columns()
    assert (used[0].quadratic(uniform) < 1e-12 * uniform.square().sum(0)).all()

    transfer = open_store(config.output / "transfer.zarr").transfer.squeeze()
    np.testing.assert_allclose(transfer, Case(config).transfer().transfer.squeeze(), atol=1e-8)


def response_to(lens, halo):
    case = lens.linear
    whitened = case.response.whiten(
        case.response.on_sky(halo.deflection(case.response.theta))[:, None]
    )
    return case.detector.image(case.bands[0].unwhitened(whitened).T)


def test_a_fitted_lens_hands_its_stamp_through_a_chunk_to_its_scene(tmp_path):
    lens = Injection(**settings(tmp_path).model_dump(exclude={"device"}))
    scene, case = lens.scene, lens.linear
    data = scene.source.numpy(), case.image, torch.ones_like(case.image)[:, None]
    fitted = FittedScene(case.lens, scene.traced.psf, scene.noise, scene.grid, *data)
    restored = restore(FittedScene, flatten(fitted), CPU)
    again = restored.scene(scene.traced, 12, scene.truncation).linearize()[0]
    np.testing.assert_allclose(again.macro_columns, case.macro_columns, atol=1e-9)
