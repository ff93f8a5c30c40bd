"""Lenses that the start could not tell from its best: how far each is behind the fit."""

from contextlib import suppress
from dataclasses import replace

from ringfisher.errors import InputError
from ringfisher.fit.band import leader
from ringfisher.fit.neighbours import with_masses
from ringfisher.fit.observed import ObservedFit
from ringfisher.fit.quality import CLEAR_LEAD
from ringfisher.fit.rounds import drifted, solved
from ringfisher.fit.source_size import size_cost
from ringfisher.fit.start.start import Start
from ringfisher.model.accuracy import Plan
from ringfisher.model.caches import forget, knowing
from ringfisher.model.light.arcs import Arcs

# Of θ_E. Between lenses that are further apart, a free source would favour the smaller.
ALIKE = 0.12

Rivals = list[tuple[float, float]]  # each one's θ_E, and how far it is behind in −2 ln Z


def contested(holder: ObservedFit, starts: list[Start], plan: Plan) -> tuple[ObservedFit, Rivals]:
    """The best of the `starts` that is close and of like size is fitted too, and may take over.

    It gets the same pixels, light and noise, so that their Z compare. The lead that is given for a
    new winner is less what it was behind in the start.
    """
    radius, choices = holder.lens.einstein_radius, holder.choices
    rivals = [(each.lens.einstein_radius, each.behind) for each in starts]
    close = [
        index
        for index, (other, behind) in enumerate(rivals)
        if behind < CLEAR_LEAD and abs(other / radius - 1) < ALIKE
        if drifted(holder.lens, starts[index].lens)
    ]
    if not close:
        return holder, rivals
    start, lead = starts[close[0]], leader(holder.bands)
    pixels = [(band.likelihood.frame, band.likelihood.light) for band in holder.evidence]
    holder = knowing(holder, bands=holder.bands, cost=holder.cost)
    forget(holder.evidence)  # its matrices take gigabytes
    usual = holder.lens.at(holder.lens.each("mean"))
    lens = with_masses(usual.with_values(**start.lens.named), lead.galaxy, start.lens, share=0)
    # Its neighbours' masses may be others than in the start, and the source moves with their pull.
    theta = start.source.values.new_tensor(lead.frame.theta[lead.weights() > 0])
    x, y = (lens.trace(theta) - start.lens.trace(theta)).median(0).values.tolist()
    bands = []
    for band in holder.bands:
        source = start.source.shifted(x, y).scaled(band.restored.max() / lead.restored.max())
        bands.append(replace(band, lens=lens, lensed=[Arcs.drawn(band.frame, lens, source, 2)]))
    del rivals[close[0]]
    with suppress(InputError):  # a lens that leaves no arcs is no rival
        bands = solved(bands, pixels, choices, plan._replace(chooses=False)).bands
        rival = solved(bands, pixels, choices, plan)
        gap = rival.cost + size_cost(rival.evidence) - holder.cost - size_cost(holder.evidence)
        if gap < 0:
            return rival, [(radius, -gap - start.behind), *rivals]
        return holder, [(rival.lens.einstein_radius, gap + start.behind), *rivals]
    return holder, rivals
