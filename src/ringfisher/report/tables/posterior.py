"""The draws of one lens, as a table."""

import numpy as np
import pandas as pd
import xarray as xr


def posterior(posterior: xr.Dataset) -> pd.DataFrame:
    """`effective_draws` is the lesser of the bulk's and the tails' (Vehtari et al. 2021)."""
    from arviz_stats.base import array_stats  # SciPy would slow the other tables

    rows = []
    for name, draws in drawn(posterior).items():
        low, median, high = np.quantile(draws, [0.16, 0.5, 0.84])
        tails = array_stats.ess(draws, method="tail", prob=(0.05, 0.95))
        rows.append(
            {"parameter": name, "median": median, "low": low, "high": high}
            | {"effective_draws": round(min(float(array_stats.ess(draws)), float(tails)))}
            | {"r_hat": float(array_stats.rhat(draws))}
        )
    return pd.DataFrame(rows).assign(diverging=float(posterior.diverging.mean()))


def drawn(posterior: xr.Dataset) -> dict[str, np.ndarray]:
    """[chain, draw] of each quantity that this lens has, by name."""
    found = {str(name): each.values for name, each in posterior.drop_vars("diverging").items()}
    return {name: found[name] for name in sorted(found) if np.isfinite(found[name]).all()}
