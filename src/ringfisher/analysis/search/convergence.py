"""The convergence that a smooth lens lacks: a view of its field."""

import torch
from torch import Tensor

from ringfisher.fit.observed import ObservedFit

# A smooth lens is shown under a Δ at which the data would fix so many modes.
FEWEST_MODES = 10.0


def missing_convergence(fit: ObservedFit) -> tuple[Tensor, Tensor]:
    """κ and its standard deviation, [y, x] on the search's map; NaN outside the annulus."""
    (r_in, r_out), points = fit.framing.radii, fit.detector.points()
    fields = fit.fields
    assert fields
    waves = fields.waves
    inside = (points.norm(dim=-1) >= r_in) & (points.norm(dim=-1) <= r_out)
    inside &= (points - points.new_tensor(waves.centre)).abs().amax(-1) < waves.half_width
    maps = points.new_full((2, *inside.shape), torch.nan)
    maps[:, inside] = torch.stack(fields.convergence(points[inside], FEWEST_MODES))
    return maps[0], maps[1]
