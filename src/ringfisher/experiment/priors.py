"""The source prior that the settings name."""

from ringfisher.marginalization.priors.base import Prior
from ringfisher.marginalization.priors.curvature import Curvature
from ringfisher.marginalization.priors.fgl import FisherGraphLaplacian
from ringfisher.marginalization.priors.gradient import Gradient
from ringfisher.marginalization.priors.matern import Matern
from ringfisher.marginalization.priors.tikhonov import Tikhonov
from ringfisher.response.kernels import SourceGrid
from ringfisher.response.source_jacobian import SourceJacobian
from ringfisher.settings.marginalization import PriorShape


def source_prior(shape: PriorShape, grid: SourceGrid, jacobian: SourceJacobian) -> Prior:
    match shape.kind:
        case "fgl":
            return FisherGraphLaplacian(jacobian)
        case "tikhonov":
            return Tikhonov(jacobian)
        case "gradient":
            return Gradient(jacobian)
        case "curvature":
            return Curvature(jacobian)
        case "matern":
            return Matern(jacobian, shape.length / grid.pixel_scale, shape.smoothness)
