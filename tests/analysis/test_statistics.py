import numpy as np
import pytest
import torch
from scipy import stats

from benchmarks import calibration
from ringfisher.analysis.binning import WavenumberBins
from ringfisher.analysis.forecast.bands import BandPowers
from ringfisher.analysis.forecast.discrimination import ScoreDistribution, lenses_needed
from ringfisher.analysis.forecast.populations import PopulationForecast, Realizations
from ringfisher.analysis.forecast.whitening import inverse_covariance, paired_forms
from ringfisher.fisher.solvers.gram import Gram
from ringfisher.model.response.kernels import SourceGrid
from tests.small_lens import assert_close, galaxy, noise, on_grid


def quantiles_of(law):
    return ScoreDistribution.of(law.ppf((np.arange(40_000) + 0.5) / 40_000).reshape(-1, 20).T)


def test_paired_forms_are_those_of_each_sum():
    form, signals, draws = noise(6, 6) @ noise(6, 6).T, noise(6, 3, seed=1), noise(6, 4, seed=2)
    total = signals[:, :, None] + draws[:, None]
    expected = torch.einsum("ias,ij,jas->as", total, form, total)
    assert_close(paired_forms(signals, form @ signals, draws, form @ draws), expected, 1e-13)


@pytest.mark.parametrize("lenses", [3, 30, 3000])
def test_sums_of_a_skewed_score_follow_the_gamma_law(lenses):
    threshold = quantiles_of(stats.expon()).quantile(lenses, 0.01)
    assert stats.gamma(lenses).cdf(threshold) == pytest.approx(0.01, rel=0.03)


@pytest.mark.parametrize("gap", [0.7, 0.1, 0.02])
def test_gaussian_scores_need_the_textbook_number_of_lenses(gap):
    reference, other = quantiles_of(stats.norm()), quantiles_of(stats.norm(-gap, 0.5))
    needed = lenses_needed(reference, other, stats.norm.cdf(-3))
    assert needed == pytest.approx(np.ceil((3 / gap) ** 2), rel=0.01)


def test_no_number_of_lenses_tells_a_population_from_itself():
    same = quantiles_of(stats.norm())
    assert lenses_needed(same, same, 0.01) == np.inf


def test_band_errors_are_the_dense_fisher_matrix_s_and_the_estimate_is_unbiased():
    modes, power = noise(30, 12), noise(12, seed=1).exp()
    members = torch.arange(12)[:, None] // 4 == torch.arange(3)
    bands = BandPowers(modes, power, inverse_covariance(modes, power), members)

    derivatives = [(modes * power * band) @ modes.T for band in members.T]
    inverse = torch.linalg.inv(torch.eye(30) + sum(derivatives))
    fisher = [[(inverse @ a @ inverse @ b).trace() / 2 for b in derivatives] for a in derivatives]
    assert_close(bands.covariance, np.linalg.inv(fisher), 1e-11)

    # Columns whose sample covariance is exact stand in for infinitely many draws.
    factor = torch.tensor([2.0, 0.5, 1.0], dtype=torch.float64)
    signals = modes * (12 * power * (members.double() @ factor)).sqrt()
    draws = 30**0.5 * torch.cat([torch.eye(30), -torch.eye(30)], dim=1).double().sign()
    mean = bands.estimate(signals, draws).mean((0, 1))
    assert_close(mean, factor * power.reshape(3, 4).mean(1), 1e-10)


def test_intervals_and_false_positives_hold_on_mock_images_that_did_not_calibrate_them():
    count, mocks = 500, 400
    sparse = {"mass_min": 1e8, "mass_max": 1e10, "mean_convergence": 5e-3}
    result = calibration.check(
        count,
        mocks,
        1.0,
        on_grid(galaxy, SourceGrid(16, 1.2)).numpy(),
        detector={"pixel_scale": 0.25, "pixels": 18, "subsamples": 1, "noise": {"sigma": 1e-4}},
        annulus={"m_max": 8, "n_max": 2},
        source={"resolutions": 16},
        prior={"kind": "gradient", "strengths": 3000},
        populations={"models": {"cdm": sparse, "wdm": sparse | {"half_mode_mass": 3e9}}},
    )
    assert result["cold"]["expected_delta_chi2"] > 30  # the haloes, not the noise, set the scatter

    def error(rate, samples):
        return np.sqrt(rate * (1 - rate) * (1 / samples + 2 / count))

    assert np.all(abs(result["coverage"] - 0.683) < 3 * error(0.683, mocks))
    for lenses, rate in result["rates"].items():
        quoted = result["quoted_rate"]
        assert abs(rate - quoted) < 3 * error(quoted, mocks // lenses)
    warm = result["warm"]
    assert warm["lenses_needed_low"] <= warm["lenses_needed"] <= warm["lenses_needed_high"] < np.inf
    assert warm["false_positive_low"] <= warm["false_positive_rate"] <= warm["false_positive_high"]


@pytest.mark.parametrize(("count", "scale"), [(2, 1.0), (24, 0.0)], ids=["few", "empty"])
def test_a_model_that_cannot_be_calibrated_reports_its_power_and_no_coverage(count, scale):
    k, modes, coefficients = np.array([2.0, 2.0]), noise(5, 2), scale * noise(count, 2)
    forecast = PopulationForecast(modes, k, WavenumberBins(k, 1), seed=0)
    (result,) = forecast.run([Realizations(modes @ coefficients.T, coefficients)], 3)
    assert result["band_power"].item() == pytest.approx(coefficients.square().mean().item())
    assert "band_coverage" not in result


def test_the_whitener_does_not_turn_with_the_round_off_of_a_degenerate_projector():
    def root(seed):
        absorbed, error = torch.linalg.qr(noise(8, 3))[0], 1e-16 * noise(8, 8, seed=seed)
        matrix = torch.eye(8) - absorbed @ absorbed.T + error + error.T
        w = Gram([matrix], matrix[:, :0]).root()
        assert_close(w.T @ w, matrix, 1e-14)
        return w

    assert_close(root(1), root(2), 1e-14)
