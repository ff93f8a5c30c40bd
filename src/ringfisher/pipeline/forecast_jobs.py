"""The jobs of one lens's forecasts, all at the fiducial resolution."""

from dataclasses import replace

from ringfisher.io.settings.marginalization import PriorKind
from ringfisher.pipeline import costs
from ringfisher.pipeline.job import Job
from ringfisher.pipeline.lens_jobs import LensJobs


def linearity(lens: LensJobs) -> Job:
    resolution = lens.config.fiducial_resolution
    cost = lens.size.linearity(resolution)
    return lens.graph.chunk("linearity", lens.name, cost, lens.case(resolution))


def subhalos(lens: LensJobs) -> Job:
    wanted, outline = lens.config.subhalos, lens.outline
    step = wanted.pixel_scale or outline.pixel_scale
    positions = (wanted.pixels or round(outline.frame * outline.pixel_scale / step)) ** 2
    return lens.fiducial(
        "subhalos",
        lens.size.subhalos(lens.config.fiducial_resolution, positions, len(wanted.masses)),
        {},
        masses=sorted(wanted.masses),
        truncation=wanted.truncation,
        pixels=wanted.pixels,
        pixel_scale=wanted.pixel_scale,
        **lens.distances,
    )


def detections(lens: LensJobs) -> Job:
    inputs = {"subhalos": subhalos(lens), "linearity": linearity(lens)}
    numbers = inputs["subhalos"].cost.disk_mb / 8e-6
    return lens.graph.chunk(
        "detections",
        lens.name,
        costs.light(4e7 + 4 * numbers, numbers),
        inputs,
        threshold=lens.config.subhalos.threshold,
        models=[lens.model(name) for name in lens.config.populations.models],
    )


def forecast(lens: LensJobs) -> Job:
    config, models = lens.config, lens.config.populations.models
    response = {"response": lens.case(config.fiducial_resolution)["response"]}
    signal = [
        [
            lens.graph.chunk(
                "signal",
                f"{lens.name}-{model}",
                lens.size.signal(haloes, count),
                response,
                **settings,
            )
            for settings, haloes, count in lens.batches(model)
        ]
        for model in models
    ]
    realizations = sum(count for model in models for *_, count in lens.batches(model))
    return lens.fiducial(
        "forecast",
        lens.size.forecast(len(models), realizations, config.forecast.bands),
        {
            "signal": signal,
            "population": [lens.population(model) for model in models],
            "basis": lens.basis,
            "linearity": linearity(lens),
        },
        significance=config.forecast.significance,
        bands=config.forecast.bands,
        seed=config.seed,
    )


def comparison(lens: LensJobs, kind: PriorKind) -> Job:
    resolution = lens.config.fiducial_resolution
    cost = replace(lens.size, prior=kind).spectrum(resolution, lens.size.modes)
    inputs = lens.case(resolution, kind) | {"basis": lens.basis}
    return lens.graph.chunk("comparison", f"{lens.name}-{kind}", cost, inputs)
