"""One parameter's likelihood, and the intervals that follow from it."""

import math
from dataclasses import dataclass

import numpy as np

# A value is disfavoured if the best is this many times as likely.
ODDS = 20.0
QUANTILES = {"low_95": 0.025, "low_68": 0.16, "median": 0.5, "high_68": 0.84, "high_95": 0.975}


@dataclass(frozen=True)
class Marginal:
    """The others are averaged over their priors."""

    values: np.ndarray  # evenly spaced in the logarithm
    likelihood: np.ndarray

    def quantile(self, share: float) -> float:
        below = np.append(0, (self.likelihood[1:] + self.likelihood[:-1]).cumsum())
        return math.exp(np.interp(share * below[-1], below, np.log(self.values)))

    def at_odds(self) -> tuple[float, float]:
        """Below and above these, every value is disfavoured. NaN if the prior's end is not."""
        gap = np.log(ODDS * self.likelihood.clip(min=1e-300) / self.likelihood.max())
        allowed, logs = np.flatnonzero(gap >= 0), np.log(self.values)

        def crossing(inside: int, outside: int) -> float:
            if not 0 <= outside < len(gap):
                return math.nan
            return math.exp(np.interp(0, gap[[outside, inside]], logs[[outside, inside]]))

        return crossing(allowed[0], allowed[0] - 1), crossing(allowed[-1], allowed[-1] + 1)

    def summary(self) -> dict[str, float]:
        low, high = self.at_odds()
        shares = QUANTILES | {"lower_limit_95": 0.05, "upper_limit_95": 0.95}
        return {name: self.quantile(share) for name, share in shares.items()} | {
            "low_at_odds": low,
            "high_at_odds": high,
            "prior_low": self.values[0],
            "prior_high": self.values[-1],
        }
