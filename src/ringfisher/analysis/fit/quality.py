"""How far a fit can be trusted."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ringfisher.analysis.fit.cells import Cells
from ringfisher.analysis.fit.fitting import Outcome
from ringfisher.analysis.fit.posterior import Posterior

# Reduced χ² beyond which a fit is poor, unless chance allows it: in the annulus, and on the arcs.
POOR, POOR_ON_ARCS = 1.25, 1.5
MOST_MASKED = 0.4
# Of θ_E: the largest relative error, and the gap to another lens that the search found as good.
LOOSEST = 0.05
# In −2 ln Z, the lead that rules another lens out.
CLEAR_LEAD = 10.0
# The least S/N of the images of negative parity, without which nothing has been seen twice.
COUNTER_IMAGE = 5.0
# Of a large sum of the residuals, over what the noise map says.
MOST_VARIANCE = 2.5
# In widths of a parameter's prior.
UNLIKELY = 4.0
# No model fits the right noise this well, in reduced χ².
TOO_GOOD = 0.75
CALIBRATED = (0.75, 1.33)


@dataclass(frozen=True)
class Quality:
    fit: Outcome
    radius_error: float  # of θ_E, in arcsec

    @classmethod
    def of(cls, fit: Outcome, posterior: Posterior) -> "Quality":
        index = fit.model.macro.names.index("einstein_radius")
        return cls(fit, float(posterior.covariance[index, index].sqrt()))

    @cached_property
    def whitened(self) -> np.ndarray:
        """[y, x] the residuals; NaN where they were not fitted."""
        return self.fit.last.whitened(self.fit.model.residual)

    @cached_property
    def in_annulus(self) -> np.ndarray:
        frame, (r_in, r_out) = self.fit.last.fitted, self.fit.radii
        return frame.usable & (frame.distance() >= r_in) & (frame.distance() <= r_out)

    @cached_property
    def parameters(self) -> float:
        """The effective number of them, all counted against the annulus."""
        last = self.fit.last
        lens = 0 if self.fit.is_given else last.fit.effective_parameters + len(self.fit.prior.mean)
        return lens + last.light.effective_parameters() / 2  # the light is fitted beyond it too

    def reduced_chi2(self, where: np.ndarray) -> tuple[float, float]:
        """And its standard deviation."""
        freedom = max(where.sum() - self.parameters, where.sum() / 2, 1)
        return float((self.whitened[where] ** 2).sum() / freedom), math.sqrt(2 / freedom)

    @cached_property
    def signal(self) -> np.ndarray:
        """[y, x] the arcs' squared S/N, where they are masked too."""
        model = self.fit.model
        whole = model.unmasked
        return (model.weights > 0) * (model.arcs / whole.sigma) ** 2 / whole.sum_variance

    @property
    def masked_share(self) -> float:
        return float(self.signal[~self.fit.last.fitted.usable].sum() / self.signal.sum())

    def faults(self) -> Iterator[str]:
        """Each reason not to trust the fit."""
        fit, radius = self.fit, self.fit.model.macro.value("einstein_radius")
        for name, where, limit in (
            ("in the annulus", self.in_annulus, POOR),
            ("on the arcs", self.in_annulus & (fit.model.weights > 0), POOR_ON_ARCS),
        ):
            value, scatter = self.reduced_chi2(where)
            if value > max(limit, 1 + 5 * scatter):
                yield (
                    f"The reduced χ² {name} is {value:.3g}: mask what the model lacks, add it "
                    "under `satellites`, or give the source more room or resolution."
                )
                break
        if fit.rounds.measures_noise and (variance := fit.model.frame.sum_variance) > MOST_VARIANCE:
            yield (
                f"Away from the arcs, the residuals have {variance:.3g} times the noise map's "
                "variance: check the map and `lens_light`, or give the noise's `correlation`."
            )
        if not fit.last.converged:
            yield "The fit did not converge: give a start nearer the answer."
        if self.masked_share > MOST_MASKED:
            yield f"The mask and the annulus hide {self.masked_share:.0%} of the arcs' signal."
        if fit.is_given:
            return
        offsets = zip(fit.model.macro.names, fit.prior.offset(fit.last.fit).tolist(), strict=True)
        if odd := [name for name, offset in offsets if abs(offset) > UNLIKELY]:
            yield f"The fit's {', '.join(odd)} is unlike a galaxy's, so the model lacks something."
        if (counter := self._counter_image()) < COUNTER_IMAGE:
            yield f"No counter-image is seen (S/N {counter:.1f}), so the data do not fix the lens."
        if self.radius_error > LOOSEST * radius:
            yield f"The data fix the Einstein radius only to {self.radius_error / radius:.0%}."
        for other, cost in fit.rivals:
            if cost < CLEAR_LEAD and abs(other - radius) > max(
                LOOSEST * radius, 3 * self.radius_error
            ):
                yield f"A lens with an Einstein radius of {other:.2f}″ fits about as well."
                break

    def cautions(self, ratio: float, error: float) -> Iterator[str]:
        """What bears on the sensitivity, for this `ratio` of recovered to predicted Δχ²."""
        value, scatter = self.reduced_chi2(self.in_annulus)
        if value < min(TOO_GOOD, 1 - 3 * scatter):
            yield (
                f"The reduced χ² is only {value:.2f}, so the noise is overstated: check the noise "
                "map and its `correlation`."
            )
        if error > 0.2:
            yield "Injected haloes are recovered erratically, so its maps are only rough."
        elif not CALIBRATED[0] - 2 * error < ratio < CALIBRATED[1] + 2 * error:
            yield (
                f"Refits find {ratio:.2f} ± {error:.2f} of the Δχ² predicted for injected haloes, "
                "so scale its maps by that."
            )

    def _counter_image(self) -> float:
        model = self.fit.model
        frame = model.frame
        beta = (
            Cells.everywhere(frame, 2, model.macro.fiducial.device)
            .traced(model.macro)
            .cpu()
            .numpy()
        )
        along_x, along_y = beta[:, 1] - beta[:, 0], beta[:, 2] - beta[:, 0]
        flipped = along_x[:, 0] * along_y[:, 1] < along_x[:, 1] * along_y[:, 0]
        return math.sqrt(
            self.signal[flipped.reshape(frame.usable.shape) & self.fit.last.fitted.usable].sum()
        )
