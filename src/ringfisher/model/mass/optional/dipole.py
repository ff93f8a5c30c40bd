"""The multipole of order 1: a lopsided galaxy, with κ = a cos(φ − φ₁)/2r."""

from ringfisher.io.settings.lenses import Macro
from ringfisher.model.mass.multipole import Multipole, usual_width
from ringfisher.model.mass.part import Part


def parts(einstein_radius: float, macro: Macro) -> list[Part]:
    return [Multipole.of(1, 0.0, 0.0, usual_width(1, einstein_radius, macro))]
