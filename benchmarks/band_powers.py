"""Band powers of whole mock images, fitted as real ones are: with no field, and with one."""

from collections.abc import Iterator

import numpy as np

from benchmarks.false_alarms import drawn, first_pass, fitted
from benchmarks.measuring import resumable
from ringfisher.analysis.fit.quality import Quality
from ringfisher.analysis.limits.band_powers import Scores, measured
from ringfisher.analysis.limits.modes import scores_of
from ringfisher.io.settings.limits import Limits

# Those of high S/N, with 1 % multipoles and a wrong PSF.
SEEDS = range(3000, 3032, 2)
EDGES = Limits().bands
FIELDS = {"none": (0, 0, 0), "weak": (1e-4,) * 3, "strong": (6e-4,) * 3}


def scored(seed: int, field: str) -> dict[str, list[float]] | None:
    """None for a poor fit, which a limit would leave out."""
    smooth = first_pass(fitted(drawn(seed).with_field(FIELDS[field], EDGES)), 0.01)
    if any(Quality.of(smooth.outcome, smooth.posterior).faults()):
        return None
    return {name: v.tolist() for name, v in vars(scores_of(smooth.posterior, EDGES)).items()}


def report(yardstick: float) -> Iterator[str]:
    for field, truth in FIELDS.items():
        rows = resumable(scored, [(seed, field) for seed in SEEDS])
        lenses = [Scores(**{name: np.array(v) for name, v in row.items()}) for row in rows if row]
        each = [measured(lambda lens=lens: [lens], len(truth)) for lens in lenses]
        found = measured(lambda lenses=lenses: lenses, len(truth))
        pulls = np.array([(one["power"] - truth) / one["power_error"] for one in each])
        yield (
            f"field {field}: {len(lenses)} of {len(rows)} fitted well; the curl's p is "
            f"{found['curl_probability']:.2g}, and under 0.05 in "
            f"{sum(one['curl_probability'] < 0.05 for one in each)} lenses"
        )
        for band, value in enumerate(truth):
            yield (
                f"  k from {EDGES[band]:g} to {EDGES[band + 1]:g}: {found['power'][band]:.2e} ± "
                f"{found['power_error'][band]:.1e}, truly {value:.1e}; single lenses' pulls "
                f"{pulls[:, band].mean():+.2f} ± {pulls[:, band].std():.2f}"
            )
