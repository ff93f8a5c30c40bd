"""Every trade of speed against accuracy in a fit, and in what is made of one.

Lengths are in θ_E or in PSF widths (`Frame.resolution`), so that they suit any telescope.
Tolerances are falls of −2 ln Z.
"""

from typing import NamedTuple


class Plan(NamedTuple):
    """Of one round of a fit."""

    share: float  # of the source's nodes along a side
    rays: int  # along a side of a cell
    tolerance: float | None  # that ends it; with None, the lens is held
    chooses: bool = False  # whether it takes the light's Gaussians and the prior's shape anew


# The start. The scan draws so many lenses in each band of θ_E, and breeds them so many times.
SCAN_DRAWS, SCAN_GENERATIONS = 90, 4
# The scan's lenses that are sketched; those that grow in each heat; those that get a free source.
ENTRANTS, HEATS, FINALISTS = 7, (8, 5, 4, 3, 3, 2, 2, 2), 3
# Patches of light that may be neighbours; those that are each tried alone as the source's image;
# and how many of the lenses from those trials are sketched.
MOST_PATCHES, SEEDS, SEEDED_ENTRANTS = 14, 4, 6
# A sketch: its most lensed blobs, and the peaks at which a new one is tried.
MOST_BLOBS, MOST_PEAKS = 6, 8
# The most steps in one of the start's climbs, and its tolerance.
START_STEPS, START_TOLERANCE = 5, 1.0
# Neighbours whose light is fitted, and those of them that have mass.
MOST_NEIGHBOURS, MOST_MASSES = 16, 3
# A frame is binned before the galaxy is first fitted, if that leaves it this many pixels across.
FOREGROUND_PIXELS = 110
# The most pixels across the binned image, and the nodes across its source.
BINNED_PIXELS, START_NODES = 78, 24

# The rounds. With one ray to a pixel, bright arcs would bias the lens by 10σ.
COARSE, MIDDLE, FINE = Plan(0.6, 2, 2.0), Plan(0.75, 2, 0.5, chooses=True), Plan(1.0, 3, 0.1)
MOST_STEPS = 30
# Of the climbs that follow the last round.
LAST_TOLERANCE = 0.1
# Then a source's prior takes up to so many steps in each direction, while each gains this much.
MOST_PRIOR_STEPS, PRIOR_GAIN = 4, 10.0
# And the nodes along a side grow by these factors in turn, and the rays to so many, while each
# step gains this much. They are tried only if the data fix this share of the nodes.
FINER_NODES, MOST_RAYS, FINER_GAIN, CROWDED = (1.3, 1.23), 5, 20.0, 0.1
# The coarse round is repeated while the lens or its list of neighbours still changes.
MOST_COARSE_ROUNDS = 3
# If there is no lens, the nodes across the light that stands in for the arcs, over the source's.
UNLENSED_NODES = 0.75, 1.1
# Pixels are joined where the arcs change by less than this many σ across one, or by more if there
# would otherwise be over so many single ones: a fit's cost is the square of its cells.
SMOOTH, MOST_SINGLE = 0.1, 5000
# Under a supersampled PSF, at most so many are split in four, where the arcs change by more.
SHARP, MOST_SPLIT = 1.0, 600
# In PSF widths: the radius of a galaxy's core, in which no lensed light is looked for.
CORE = 2.5
# In PSF widths: room on the mesh for a source's faint wings, which are below any threshold and yet
# pull the lens by several σ if they are cut off.
WINGS = 10
# In PSF widths: how far beyond the annulus a dirty image is fitted, since the sky between its
# samples is known by far ones too.
DIRTY_MARGIN = 16
# Haloes that are injected into each lens, to check its maps.
INJECTIONS = 8
# Draws from a fit's posterior, over which its source's magnification and size are taken.
SOURCE_DRAWS = 200

# The fields. Their waves fill a square of this half-width in θ_E, and their least 1/k is so many
# PSF widths. Along a side there are between so many.
FIELD_RADIUS, SHORTEST_WAVE, FIELD_WAVES = 2.4, 1.0, (16, 40)
# A mode is kept if the data's information on it is over this share of its prior's; and so many are.
FAINTEST_MODE, MOST_MODES = 0.05, 200
# The most times that each field's amplitude is found beside the others', and its tolerance.
MOST_SWEEPS, SWEEP_TOLERANCE = 8, 0.1

# Maps of haloes reach so many θ_E. Their lattice is refined where ln Δχ² would be this far off:
# in a sensitivity map, and in the search's.
MAP_RADIUS, MAP_ERROR, SEARCH_MAP_ERROR = 2.2, 0.05, 0.3
# Haloes on the arcs, over which the share that the field would hide is taken.
HIDDEN_HALOES = 16
# Simulated data without a halo, whose maps tell how many independent places a map has.
NULL_DRAWS = 64
# Peaks of one map that are refitted; the tolerance of each, and that of a control.
MOST_REFITS, REFIT_TOLERANCE, CONTROL_TOLERANCE = 3, 0.3, 0.5
# A refit that runs out of steps goes on with a fresh curvature, for so many climbs in all.
MOST_CLIMBS = 3
# In a refit the source's prior adapts until that gains less than this, or so many times.
ADAPTATION_TOLERANCE, MOST_ADAPTATIONS = 2.0, 3
# In PSF widths: refits that end nearer than this have found the same thing.
SAME_PLACE = 3.0

# Of a chain: the draws in which it learns its step, and how often a draw's path may double.
WARM_UP, MOST_DOUBLINGS = 30, 6

# Places in each plane at which a limit takes a lens's sensitivity, and at which a survey does.
LIMIT_PLACES, SURVEY_PLACES = 256, 128
# Of each band of wavenumbers: its most waves, and how many combinations of them are kept.
MOST_WAVES, DIRECTIONS = 1000, 48
# Nodes across a survey's source: for each PSF width in θ_E, and their fewest and most.
SURVEY_NODES = 2.4, 20, 40
# The first takes its source's prior from the truth, and the second from the data, as a fit does.
SURVEY_PLANS = Plan(0.75, 2, None), Plan(1.0, 2, None, chooses=True)
