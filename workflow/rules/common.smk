# What the wildcards range over, and the inputs that several rules share.
import hashlib
import json
from dataclasses import replace
from functools import cache

from ringfisher.errors import no_redshifts
from ringfisher.io.settings.geometry import Annulus
from ringfisher.io.settings.haloes import Subhalos
from ringfisher.io.settings.lenses import Macro
from ringfisher.model.light.picture import builtin_size
from ringfisher.pipeline import costs
from ringfisher.pipeline.snakefile import one_message
from ringfisher.pipeline.wildcards import (
    SAFE,
    SHARED,
    LensOfRun,
    look_up,
    slugs,
    strength_labels,
    survey_batches,
)

JOBS, RUN, CONFIG = PIPELINE.jobs, PIPELINE.run, PIPELINE.run.config
job, changes, resources, threads, group = (
    JOBS.job,
    JOBS.changes,
    JOBS.resources,
    JOBS.threads,
    JOBS.group,
)

# A bad row of the sample has no jobs. It keeps its slug, so that mending it renames no other lens.
SLUGS = {slug: name for slug, name in slugs(CONFIG.lens_names).items() if name not in RUN.unusable}
EVERY_LENS = {slug: LensOfRun(RUN, slug, name) for slug, name in SLUGS.items()}
FITTED = {slug: each for slug, each in EVERY_LENS.items() if each.observed}
# All results but the fits are of the lenses that have redshifts.
LENSES = {slug: each for slug, each in EVERY_LENS.items() if each.outline.redshifts}
OBSERVED = {slug: each for slug, each in LENSES.items() if each.observed}
LEFT_OUT = RUN.unusable | RUN.only_fitted
INJECTED = CONFIG.search.inject is not None
SEARCHED = (LENSES if INJECTED else OBSERVED) if CONFIG.search.enabled else {}
MOCKED = {slug: each for slug, each in SEARCHED.items() if not each.observed}
CALIBRATED = OBSERVED if CONFIG.completeness.enabled else {}
SAMPLED = FITTED if CONFIG.posterior.enabled else {}
OWNERS = {each.owner: each for each in LENSES.values()}
# Alone, the simulated lenses share a store of populations, which depends on none of their names.
DRAWN_FOR = LENSES if OBSERVED else {SHARED: LensOfRun(RUN, SHARED, SHARED)}
SURVEY = survey_batches(RUN)
MODELS = slugs(CONFIG.populations.models)
STRENGTHS = strength_labels(CONFIG.prior.strengths)
FIDUCIAL_LENS = {each.name: each for each in EVERY_LENS.values()}[RUN.fiducial_lens]
FIDUCIAL = {
    "resolution": CONFIG.fiducial_resolution,
    "strength": next(k for k, value in STRENGTHS.items() if value == CONFIG.fiducial_strength),
}
DOWNLOAD = {"url": CONFIG.source.url, "checksum": CONFIG.source.sha256}
FROM_FILE = "given"  # in place of the built-in picture's number of pixels
MOST_ROWS = 6  # of a figure with a row for each lens

# What each table and figure is made from. It is made if the run has all of those.
STORES = ["transfer", "populations", "maps"] * RUN.sweeps
STORES += ["priors"] * bool(CONFIG.prior.compare) + ["subhalos"] * bool(CONFIG.subhalos.masses)
STORES += ["forecast"] * bool(CONFIG.forecast.significance) + ["observations"] * bool(FITTED)
STORES += ["search"] * bool(SEARCHED) + ["limits"] * (CONFIG.limits.enabled and bool(OBSERVED))
STORES += ["completeness"] * bool(CALIBRATED) + ["posterior"] * bool(SAMPLED)
STORES += ["survey"] * bool(SURVEY)
TABLES = {
    "lenses": [
        "transfer",
        "maps",
        *(name for name in ("subhalos", "observations") if name in STORES),
    ],
    "cases": ["transfer"],
    "transfer_curves": ["transfer"],
    "macro_transfer_by_m": ["maps"],
    "mode_response": ["maps"],
    "mode_curves": ["maps"],
    "power_spectrum": ["populations"],
    "power_law": ["populations"],
    "snr_curves": ["transfer", "populations"],
    "prior_curves": ["priors"],
    "detections": ["subhalos"],
    "lenses_needed": ["forecast"],
    "band_powers": ["forecast"],
    "fits": ["observations"],
    "sample": ["observations"],
    "neighbours": ["observations"],
    "candidates": ["search"],
    "completeness": ["completeness"],
    "injections": ["completeness"],
    "posterior": ["posterior"],
    "limits": ["limits"],
    "limit_priors": ["limits"],
    "limits_by_lens": ["limits"],
    "measured_power": ["limits"],
    "survey": ["survey"],
    "survey_lenses": ["survey"],
}
if any(len(each.outline.bands) > 1 for each in FITTED.values()):
    TABLES["fit_bands"] = ["observations"]
if any(len(each.outline.bands) > 1 for each in SEARCHED.values()):
    TABLES["candidate_bands"] = ["search"]
TABLES = {name: needs for name, needs in TABLES.items() if {*needs} <= {*STORES}}
FIGURES = {
    "lensed_image": ["maps"],
    "modes": ["maps"],
    "response": ["mode_response", "mode_curves"],
    "macro_transfer": ["maps", "macro_transfer_by_m"],
    "resolution_sweep": ["transfer_curves"],
    "snr": ["populations", "snr_curves", "power_law"],
    "pixel_sensitivity": ["maps"],
    "degree": ["maps"],
    "population_samples": ["populations"],
    "prior_comparison": ["prior_curves"],
    "subhalo_sensitivity": ["subhalos"],
    "population_forecast": ["forecast"],
    "observation": ["observations"],
    "contact_sheet": ["observations", "sample"],
    "search": ["search"],
    "corner": ["posterior"],
    "limits": ["limits"],
    "survey": ["survey"],
}
FIGURES = {name: needs for name, needs in FIGURES.items() if {*needs} <= {*STORES, *TABLES}}
# These have a row for each lens. The contact sheet shows all, and the others the fiducial lens.
ROWS = {
    "pixel_sensitivity": LENSES,
    "degree": LENSES,
    "subhalo_sensitivity": LENSES,
    "observation": FITTED,
    "search": SEARCHED,
    "corner": SAMPLED,
}
ROWS = {name: lenses for name, lenses in ROWS.items() if name in FIGURES}
# A lens's own figure is its row, unless it has a fuller one. That is always drawn.
FULL_SIZE = {"observation": "fit", "search": "perturbers", "corner": "corner"}
# The report holds each figure once, in the format that a browser shows best.
FORMATS = sorted(CONFIG.figures.formats, key=("png", "svg", "pdf").index)

# The sections of the configuration that the stores depend on, and record.
GEOMETRY = {"cosmology", "redshifts", "detector", "annulus"}
LENSING = GEOMETRY | {"source", "macro", "lenses", "prior", "solver"}
HALOES = GEOMETRY | {"seed", "haloes", "populations"}
EVERYTHING = LENSING | HALOES | {"fiducial"}


wildcard_constraints:
    lens=SAFE,
    owner=f"{SAFE}|{SHARED}",
    model=SAFE,
    resolution=r"[1-9]\d*",
    strength=r"[\d.e+-]+|evidence",
    prior="fgl|tikhonov|gradient|curvature|matern",
    chunk=r"\d+",
    chunks=r"\d+",
    batch=r"\d+",
    pixels=rf"\d+|{FROM_FILE}",
    table="|".join(TABLES),
    figure="|".join(FIGURES),


def known(kind, label, choices):
    with one_message():
        return look_up(kind, label, choices)


def any_lens(w):
    """The lens that the wildcards name. Any simulated lens stands for the shared owner."""
    if hasattr(w, "owner"):
        return known("owner", w.owner, OWNERS)
    return known("lens", w.lens, EVERY_LENS)


def lens(w):
    """That lens, for a job that needs redshifts."""
    if not (found := any_lens(w)).outline.redshifts:
        with one_message():
            raise no_redshifts("That target", f"{found.name} lacks either")
    return found


def settings_of(w):
    return CONFIG.lenses[any_lens(w).name]


def n(w):
    return known(
        "resolution", w.resolution, {str(each): each for each in CONFIG.source.resolutions}
    )


def strength(w):
    return known("strength", w.strength, STRENGTHS)


def part(w):
    return known("chunk", w.chunk, {str(i): i for i in range(1, int(w.chunks) + 1)})


def model(w):
    return known("model", w.model, MODELS)


def batch(w):
    return known("batch", w.batch, lens(w).batches(model(w)))


def simulated(value):
    """A setting that an observed lens does not read."""
    return lambda w: None if lens(w).observed else value(w) if callable(value) else value


def fit_of(w):
    return expand(rules.observation.output, lens=lens(w).slug) if lens(w).observed else []


def basis_of(w):
    return expand(rules.basis.output, owner=lens(w).owner)


def picture_pixels(resolution):
    return builtin_size(resolution) if CONFIG.source.image == "builtin" else FROM_FILE


def picture_of(w):
    return fit_of(w) or expand(rules.picture.output, pixels=picture_pixels(n(w)))


def surveyed(w):
    return known("batch", w.batch, SURVEY)


def response_of(w):
    prior = w.get("prior", CONFIG.prior.kind)
    return expand(rules.response.output, lens=w.lens, resolution=w.resolution, prior=prior)


def case(w):
    """All that a stage needs of one lens with one source grid, and the λ that the evidence chose."""
    rays = expand(rules.rays.output, lens=w.lens)
    files = {"rays": rays, "picture": picture_of(w), "response": response_of(w)}
    if w.get("strength") == "evidence":
        files["evidence"] = expand(rules.evidence.output, lens=w.lens, resolution=w.resolution)
    return files


def by_own_priors(w):
    """The chunk of the lens's fit, if its maps and forecasts are to use that fit's priors."""
    return fit_of(w) if CONFIG.prior.yields_to_fit else []


def halo_case(w):
    return {"picture": by_own_priors(w)} if by_own_priors(w) else case(w)


def halo_size(w):
    return lens(w).size.in_cells if by_own_priors(w) else lens(w).size


def linearity_of(w):
    return expand(rules.linearity.output, lens=w.lens, resolution=w.resolution)


def batches(maker, each, models=MODELS, **wildcards):
    """The chunks that the rule `maker` makes of the realisations behind one lens."""
    return [
        path
        for name in models
        for path in expand(
            maker.output, model=name, batch=list(each.batches(MODELS[name])), **wildcards
        )
    ]


@cache
def transfer_chunks():
    return [
        path
        for each in (LENSES.values() if CONFIG.sweeps else ())
        for resolution in CONFIG.source.resolutions
        for label, value in STRENGTHS.items()
        for count in [each.size.chunks(resolution, value, CONFIG.solver)]
        for path in expand(
            rules.transfer.output,
            lens=each.slug,
            resolution=resolution,
            strength=label,
            chunk=range(1, count + 1),
            chunks=count,
        )
    ]


def fiducial_chunks(store, lenses):
    """For a store whose chunks already hold its variables."""
    makers = {
        "maps": ["maps", "sensitivity"],
        "subhalos": ["subhalos", "detections"],
        "forecast": ["forecast"],
        "observations": ["observation"],
        "search": ["search"],
        "completeness": ["completeness"],
        "posterior": ["posterior"],
    }
    patterns = [path for name in makers[store] for path in getattr(rules, name).output]
    return expand(patterns, lens=list(lenses), **FIDUCIAL)


def bases(store, lenses):
    """The chunks that label each lens's part of a store, or say why it has none."""
    known("store", store, dict.fromkeys(STORES))
    if store in ("search", "completeness", "posterior"):
        return fiducial_chunks(store, lenses)
    # A store without modes need not wait for an observed lens's, since its fit gives the annulus.
    fitted = {slug for slug in lenses if slug in FITTED and store in ("observations", "subhalos")}
    owners = {each.owner: 0 for slug, each in lenses.items() if slug not in fitted}
    fits = expand(rules.observation.output, lens=sorted(fitted))
    measured = [slug for slug in lenses if slug in CALIBRATED and store == "subhalos"]
    trials = fiducial_chunks("completeness", measured)
    return expand(rules.basis.output, owner=list(owners)) + fits + trials


def fits_first():
    """Where every lens could fail, one job finds out, and not each store's."""
    return [] if RUN.simulated else sources(["observations"])


def store_job(name, lenses, sections, **settings):
    return job(
        name,
        lenses=lambda w: [each.member for each in lenses.values()],
        configuration={key: value for key, value in RUN.usable if key in sections},
        **settings,
    )


def store_resources(name, lenses):
    chunks = lambda w: (chunk.cost for chunk in JOBS.of(name, w).inputs["chunks"])
    return resources(name, lambda w: costs.gathering(chunks(w), len(lenses)))


@cache
def lens_mb():
    """The most that the stores hold of one lens."""
    return max(each.stored_mb for each in (OWNERS or FITTED).values())


def sources(names):
    return [f"{name}.zarr/zarr.json" if name in STORES else f"tables/{name}.csv" for name in names]


def stores():
    return sources(STORES)


def tables():
    return [f"tables/{name}.csv" for name in TABLES]


def figures():
    """Each lens has its own too, where there are more than one figure has rows for."""
    many = {k: list(each) for k, each in ROWS.items() if len(each) > MOST_ROWS or k in FULL_SIZE}
    own = (expand(rules.lens_figure.output, figure=k, lens=lenses) for k, lenses in many.items())
    return expand(rules.figure.output, figure=list(FIGURES)) + [
        path for paths in own for path in paths
    ]


def coolest_files():
    return expand(rules.coolest.output, lens=list(FITTED)) if CONFIG.sweeps else []


def roll(w):
    """For a table with one row for each lens: the lenses, each with why it has no jobs."""
    if w.table == "lenses":
        return {name: LEFT_OUT.get(name, "") for name in CONFIG.lens_names}
    return observed_roll(RUN.unusable) if w.table == "sample" else None


def observed_roll(reasons):
    simulated = {SLUGS[slug] for slug in LENSES.keys() - OBSERVED.keys()}
    return {name: reasons.get(name, "") for name in CONFIG.lens_names if name not in simulated}


def table_options(w):
    fiducial = {"resolution": CONFIG.fiducial_resolution, "strength": CONFIG.fiducial_strength}
    return {
        "power_law": {"window": CONFIG.populations.window},
        "snr_curves": fiducial,
        "lenses": fiducial | {"any_observed": bool(FITTED or RUN.unusable)},
    }.get(w.table, {})
