"""The forecast for populations of haloes, from their exact responses and their coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from scipy.special import ndtr
from torch import Tensor

from ringfisher.analysis.binning import WavenumberBins
from ringfisher.analysis.forecast.bands import BandPowers
from ringfisher.analysis.forecast.discrimination import ScoreDistribution, compare, scores
from ringfisher.analysis.forecast.whitening import inverse_covariance
from ringfisher.model.basis.annulus import AnnulusBasis

NOISE_DRAWS = 2000
# With fewer realisations than this, nothing is calibrated.
FEWEST = 20


@dataclass(frozen=True)
class Realizations:
    """The even ones calibrate, and the odd ones check the calibration."""

    signals: Tensor  # [dimension, realisation] W b
    coefficients: Tensor  # [realisation, mode]

    def power(self, k: np.ndarray) -> Tensor:
        """[mode] the mean c², smoothed over bins of k; of the calibrating half, if there is one."""
        bins = WavenumberBins(k)
        mean = self.coefficients[:: 2 if len(self.coefficients) >= FEWEST else 1].square().mean(0)
        return mean.new_tensor(bins.members @ bins.mean(mean.cpu().numpy()))


class PopulationForecast:
    def __init__(self, modes: Tensor, k: np.ndarray, bands: WavenumberBins, seed: int) -> None:
        """For A = W J [dimension, mode], and the modes' wavenumbers."""
        self.modes, self.k, self.bands = modes, k, bands
        self.members = torch.tensor(bands.members, device=modes.device)
        self.rng = np.random.default_rng([seed, 1])
        # Each draw with its negative, so that the noise's sample mean cannot mimic a signal.
        half = (
            modes.new_tensor(self.rng.standard_normal((len(modes), NOISE_DRAWS // 2))) for _ in "ab"
        )
        self.noise, self.fresh_noise = (torch.cat([draws, -draws], dim=1) for draws in half)

    @classmethod
    def in_bands(
        cls, modes: Tensor, basis: AnnulusBasis, bands: int, seed: int
    ) -> "PopulationForecast":
        k = basis.k.cpu().numpy()
        # Below one wave across the annulus there are a handful of modes, which join the first band.
        lowest = min(k.max(), np.pi / (basis.r_out - basis.r_in))
        return cls(modes, k, WavenumberBins(k.clip(min=lowest), bands), seed)

    @property
    def band_labels(self) -> dict[str, object]:
        return {
            "band_k": self.bands.mean(self.k),
            "band_k_min": [self.k[band].min() for band in self.bands.members.T],
            "band_k_max": [self.k[band].max() for band in self.bands.members.T],
        }

    def run(self, models: Sequence[Realizations], significance: float) -> list[dict[str, object]]:
        """For each model, under the names of forecast.zarr. The first model is the reference."""
        results, reference = [], None
        for model in models:
            power = model.power(self.k)
            precision = inverse_covariance(self.modes, power)
            result = self._signal(model) | self._bands(model, power, precision)
            if reference is None:
                reference = precision
            elif min(len(model.coefficients), len(models[0].coefficients)) >= FEWEST:
                result |= self._lenses(models[0], model, precision - reference, significance)
            results.append(result)
        return results

    def _signal(self, model: Realizations) -> dict[str, object]:
        exact = model.signals.square().sum(0)
        missed = (model.signals - self.modes @ model.coefficients.T).square().sum(0)
        error = exact.std() / len(exact) ** 0.5 if len(exact) > 1 else np.nan
        return {
            "delta_chi2": exact,
            "missed_delta_chi2": missed,
            "expected_delta_chi2": exact.mean(),
            "expected_delta_chi2_error": error,
            "missed_share": missed.sum() / exact.sum(),
        }

    def _bands(self, model: Realizations, power: Tensor, precision: Tensor) -> dict[str, object]:
        bands = BandPowers(self.modes, power, precision, self.members)
        result: dict[str, object] = {
            "band_power": bands.template,
            "band_error": bands.error,
            "band_correlation": bands.correlation,
        }
        if len(model.coefficients) < FEWEST or not power.any():
            return result
        estimates = bands.estimate(model.signals[:, ::2], self.noise).flatten(0, 1)
        low, high = power.new_tensor(np.quantile(estimates.cpu().numpy(), ndtr([-1, 1]), axis=0))
        check = bands.estimate(model.signals[:, 1::2], self.fresh_noise).flatten(0, 1)
        return result | {
            "band_low": low,
            "band_high": high,
            "band_coverage": ((check > low) & (check < high)).double().mean(0),
            "band_error_coverage": ((check - bands.template).abs() < bands.error).double().mean(0),
        }

    def _lenses(
        self, reference: Realizations, other: Realizations, form: Tensor, significance: float
    ) -> dict[str, float]:
        # The same noise for all three, or N lenses would magnify its sampling error by √N.
        def distribution(signals: Tensor) -> ScoreDistribution:
            return ScoreDistribution.of(scores(form, signals, self.noise))

        return compare(
            distribution(reference.signals[:, ::2]),
            distribution(other.signals[:, ::2]),
            distribution(reference.signals[:, 1::2]),
            float(ndtr(-significance)),
            self.rng,
        )
