"""The forecast's intervals and false-positive rate, on mock images that it has never seen.

Each mock is a whole residual image: new haloes, a source drawn from the prior, a macro-model
and a source position that are off, and noise.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from scipy.special import ndtr

from benchmarks.parts import CPU, Fiducial
from ringfisher.analysis.binning import WavenumberBins
from ringfisher.analysis.forecast.bands import BandPowers
from ringfisher.analysis.forecast.discrimination import ScoreDistribution, scores
from ringfisher.analysis.forecast.populations import PopulationForecast, Realizations
from ringfisher.analysis.forecast.whitening import inverse_covariance
from ringfisher.io.settings.haloes import Draw
from ringfisher.model.basis.projection import PolarGrid
from ringfisher.model.haloes.population import population_of


def check(
    count: int, mocks: int, significance: float, picture: Any = None, **settings: Any
) -> dict[str, Any]:
    """Calibrates on half of `count` realisations, and tries the result on `mocks` new ones."""
    case = Fiducial(picture, **settings)
    config, linear, basis, grid = (
        case.config,
        case.linear,
        case.basis,
        PolarGrid.for_basis(case.basis),
    )
    w = case.projector.root()

    def draw(name: str, indices: range) -> tuple[list[Any], torch.Tensor]:
        model = config.populations.models[name]
        sky = {"field": config.field, "cosmology": config.cosmology, "redshifts": config.redshifts}
        drawn = population_of(Draw(name=name, model=model, seed=0, **sky))
        haloes = [drawn.realization(index, CPU) for index in indices]
        alpha = torch.stack([each.deflection(linear.response.theta) for each in haloes], dim=-1)
        return haloes, linear.response.whiten(linear.response.on_sky(alpha))

    models = [
        Realizations(w @ signal, torch.stack([grid.of_haloes(each) for each in haloes]))
        for haloes, signal in (draw(name, range(count)) for name in config.populations.models)
    ]
    k, modes = basis.k.numpy(), w @ linear.response.mode_columns(basis)
    forecast = PopulationForecast(modes, k, WavenumberBins(k.clip(min=np.pi), 3), seed=0)
    cold, warm = forecast.run(models, significance)

    generator = torch.Generator().manual_seed(1)

    def normal(rows: int) -> torch.Tensor:
        return torch.randn(rows, mocks, generator=generator, dtype=torch.float64)

    values, vectors = torch.linalg.eigh(case.problem.couplings[0].matrix.to_dense() / case.strength)
    nuisance = vectors * values.clamp(min=0).sqrt() @ normal(len(values))
    flat = case.projector.columns
    nuisance += 0.01 * flat @ normal(flat.shape[1])
    images = draw("cdm", range(count, count + mocks))[1] + nuisance + normal(len(values))
    z, none = w @ images, w.new_zeros(len(w), 1)

    powers = [model.power(k) for model in models]
    precisions = [inverse_covariance(modes, power) for power in powers]
    estimates = BandPowers(modes, powers[0], precisions[0], forecast.members).estimate(z, none)[
        :, 0
    ]
    form = precisions[1] - precisions[0]
    reference = ScoreDistribution.of(scores(form, models[0].signals[:, ::2], forecast.noise))
    excess = (z * (form @ z)).sum(0) - form.trace()
    score = torch.asinh(excess / (2 * form.square().sum()).sqrt()).numpy()
    rate = float(ndtr(-significance))
    return {
        "coverage": ((estimates > cold["band_low"]) & (estimates < cold["band_high"]))
        .double()
        .mean(0)
        .numpy(),
        "gaussian_coverage": ((estimates - cold["band_power"]).abs() < cold["band_error"])
        .double()
        .mean(0)
        .numpy(),
        "quoted_rate": rate,
        "rates": {
            n: np.mean(score[: mocks // n * n].reshape(-1, n).sum(1) < reference.quantile(n, rate))
            for n in (1, 4)
        },
        "cold": cold,
        "warm": warm,
    }


def report(yardstick: float) -> Iterator[str]:
    mocks = 800
    result = check(
        600,
        mocks,
        1.28,
        detector={
            "pixel_scale": 0.1,
            "pixels": 45,
            "subsamples": 2,
            "psf": {"fwhm": 0.15},
            "noise": {"sigma": 0.0003},
        },
        annulus={"m_max": 40, "n_max": 6},
        source={"resolutions": 64},
        prior={"kind": "gradient", "strengths": "evidence"},
    )
    yield f"mean Δχ² of CDM: {float(result['cold']['expected_delta_chi2']):.1f}"
    yield f"68 % intervals of 3 bands hold in {result['coverage'].round(3)} of {mocks} mocks"
    yield f"Gaussian errors hold in {result['gaussian_coverage'].round(3)}"
    for lenses, rate in result["rates"].items():
        quoted, samples = result["quoted_rate"], mocks // lenses
        yield f"false positives, {samples} samples of {lenses}: {rate:.3f}, quoted {quoted:.3f}"
    yield f"lenses needed: {result['warm']['lenses_needed']}"
