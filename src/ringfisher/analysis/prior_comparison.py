"""The transfer function under one prior, at set numbers of effective source parameters."""

import numpy as np

from ringfisher.fisher.simulated import LinearProblem
from ringfisher.model.basis.annulus import AnnulusBasis

POINTS = 16


def prior_curve(
    problem: LinearProblem, basis: AnnulusBasis, resolution: int
) -> dict[str, np.ndarray]:
    """Under the names of priors.zarr. A number that no λ gives has NaN."""
    case, spectrum = problem.case, problem.spectrum()
    # Set by what all the priors share, so that they meet at equal numbers.
    lit = int((case.constant_source > 0.01 * case.constant_source.amax(0)).sum())
    numbers = np.geomspace(0.01, 0.9, POINTS) * min(lit, len(case.bands) * resolution**2)
    strengths = np.array([spectrum.strength_for(n) for n in numbers])
    reached = np.isfinite(strengths)
    transfer = np.full((POINTS, len(basis)), np.nan)
    if reached.any():
        values = spectrum.transfer(case.response.mode_columns(basis), strengths[reached].tolist())
        transfer[reached] = values.cpu().numpy()
    return {"effective_parameters": numbers, "strength_used": strengths, "transfer": transfer}
