"""Band powers of whole mock images, fitted as real ones are: with no field, and with one."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.false_alarms import drawn, first_pass, fitted
from benchmarks.measuring import resumable
from benchmarks.random_lenses import RandomLens
from ringfisher.analysis.limits.band_powers import Scores, measured
from ringfisher.analysis.limits.modes import scores_of
from ringfisher.fit.quality import Quality
from ringfisher.io.settings.limits import Limits

# Of high S/N and not masked. No two fields share a lens, so that their results are independent.
SEEDS = [seed for seed in range(5000, 6000, 2) if seed % 8 != 6]
EDGES = Limits().bands
# Each field's k²P/2π, and its lenses. All have a wrong PSF.
FIELDS = {
    "none": (0, SEEDS[:24]),
    "weak": (1e-4, SEEDS[24:72]),
    "strong": (6e-4, SEEDS[72:96]),
    "rough": (0, SEEDS[96:120]),
}


def with_usual_multipoles(lens: RandomLens) -> RandomLens:
    """Drawn from the fit's prior. The `rough` lenses keep theirs, up to twice as strong."""
    rng = np.random.default_rng([lens.seed, 6])
    waves = (
        wave | {"a_m": wave["a_m"] * rng.rayleigh(0.5**0.5) * (1 if wave["m"] == 4 else 0.5)}
        for wave in lens.multipoles
    )
    return replace(lens, multipoles=tuple(waves))


def scored(seed: int, field: str) -> dict[str, list[float]] | None:
    """None for a poor fit, which a limit would leave out."""
    lens = drawn(seed) if field == "rough" else with_usual_multipoles(drawn(seed))
    smooth = first_pass(fitted(lens.with_field([FIELDS[field][0]] * 3, EDGES)), 0.01)
    if any(Quality(smooth.fit).faults()):
        return None
    return {name: v.tolist() for name, v in vars(scores_of(smooth.fit.smooth, EDGES)).items()}


def report(yardstick: float) -> Iterator[str]:
    for field, (power, seeds) in FIELDS.items():
        truth = [power] * 3
        rows = resumable(scored, [(seed, field) for seed in seeds])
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
