"""The jobs that compute one lens's chunks."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

from ringfisher.io.settings.marginalization import PriorKind, Solver, Strength
from ringfisher.model.source.picture import builtin_size
from ringfisher.pipeline import costs
from ringfisher.pipeline.graph import Graph
from ringfisher.pipeline.job import Job

# Realisations of a population that one job draws.
REALIZATIONS_PER_JOB = 50


class LensJobs:
    """For a simulated lens. `ObservedLensJobs` differs only in where the inputs come from."""

    def __init__(self, graph: Graph, name: str) -> None:
        self.graph, self.name = graph, name
        self.config, self.outline = graph.run.config, graph.run.outlines[name]
        self.distances = {"cosmology": self.config.cosmology, "redshifts": self.outline.redshifts}

    @property
    def truncation(self) -> float:
        return self.config.detector.kernel_truncation

    @cached_property
    def size(self) -> costs.Size:
        outline, s = self.outline, self.outline.supersampling
        height, width = (n + s - 1 for n in outline.psf_shape)
        annulus, margin = outline.annulus, (max(height, width) / s - 1) * outline.pixel_scale
        cells = round(outline.pixels * s**2 * (1 + 1.3 * margin / (annulus.r_out - annulus.r_in)))
        per_cell = math.ceil(self.config.detector.subsamples / s) ** 2
        m_max, n_max = annulus.orders(outline.pixel_scale)
        return costs.Size(
            pixels=outline.pixels,
            cells=cells,
            rays=cells * per_cell,
            frame_rays=(outline.frame * s + height) ** 2 * per_cell,
            frame=outline.frame**2,
            blur=outline.pixels * min(height * width, (15 * s) ** 2 + height * width // s**2),
            m_max=m_max,
            n_max=n_max,
            truncation=self.truncation,
            picture=self.graph.run.picture_pixels,
            prior=self.config.prior.kind,
        )

    @cached_property
    def basis(self) -> Job:
        size, annulus = self.size, self.config.annulus
        orders = {"m_max": size.m_max, "n_max": size.n_max}
        radii = annulus.r_in, annulus.r_out
        return self.graph.chunk("basis", "basis", size.basis(), {}, radii=radii, **orders)

    @cached_property
    def rays(self) -> Job:
        config = self.config
        names = ("pixels", "pixel_scale", "subsamples", "psf")
        detector = {name: getattr(config.detector, name) for name in names}
        return self.graph.chunk(
            "rays",
            self.name,
            self.size.trace(),
            {},
            lens=config.lenses[self.name].parameters,
            macro=config.macro,
            detector=detector | {"radii": (config.annulus.r_in, config.annulus.r_out)},
        )

    def picture(self, resolution: int) -> Job:
        picture = self.config.source.picture
        inputs = (
            {"download": self.graph.download(picture.url, picture.sha256)} if picture.url else {}
        )
        size = builtin_size(resolution) if picture.image == "builtin" else None
        pixels = size**2 if size else self.size.picture
        cost = costs.light(8 * pixels, pixels)
        return self.graph.chunk("picture", "picture", cost, inputs, picture=picture, size=size)

    def scene_settings(self) -> dict[str, Any]:
        return {
            "noise": self.config.detector.noise,
            "fov_kpc": self.config.source.fov_kpc,
            "cosmology": self.config.cosmology,
            "source_redshift": self.config.redshifts.source,
        }

    def case(self, resolution: int, kind: PriorKind | None = None) -> dict[str, Job]:
        """The jobs that any use of this lens with this source grid needs."""
        kind = kind or self.config.prior.kind
        scene = {"rays": self.rays, "picture": self.picture(resolution)}
        response = self.graph.chunk(
            "response",
            f"{self.name}-n{resolution}-{kind}",
            replace(self.size, prior=kind).response(resolution),
            scene,
            resolution=resolution,
            truncation=self.truncation,
            prior=self.config.prior.shape(kind),
            **self.scene_settings(),
        )
        return {**scene, "response": response}

    def marginalized(self, resolution: int, strength: Strength) -> dict[str, Job]:
        """`case`, and the job that finds the strength if the evidence is to choose it."""
        case = self.case(resolution)
        if isinstance(strength, str):
            label, cost = f"{self.name}-n{resolution}", self.size.spectrum(resolution)
            return case | {
                "evidence": self.graph.chunk("evidence", label, cost, case, seed=self.config.seed)
            }
        return case

    def transfer(self, resolution: int, strength: Strength) -> list[Job]:
        chunks = min(self.config.solver.chunks, self.size.modes)
        solver = self.solver(self.config.solver.method)
        cost = self.size.transfer(resolution, strength, self.size.modes // chunks + 1, solver)
        inputs = self.marginalized(resolution, strength) | {"basis": self.basis}
        return [
            self.graph.chunk(
                "transfer",
                f"{self.name}-n{resolution}-s{strength}-{chunk + 1}of{chunks}",
                cost,
                inputs,
                strength=strength,
                chunk=(chunk, chunks),
                solver=solver,
            )
            for chunk in range(chunks)
        ]

    def batches(self, model: str) -> list[tuple[dict[str, Any], float, int]]:
        """For each job over a model's realisations: its settings, haloes each, and how many."""
        settings = self.config.populations.models[model]
        total, haloes = (
            self.config.populations.realizations,
            settings.rough_count(self.outline.field),
        )
        if settings.catalogue:
            total, haloes = self.graph.run.catalogues[settings.catalogue]
        spans = [
            (i, min(i + REALIZATIONS_PER_JOB, total)) for i in range(0, total, REALIZATIONS_PER_JOB)
        ]
        return [
            (self.model(model) | {"realizations": span}, haloes, span[1] - span[0])
            for span in spans
        ]

    def model(self, name: str) -> dict[str, Any]:
        return {
            "name": name,
            "model": self.config.populations.models[name],
            "field": self.outline.field,
            "seed": self.config.seed,
            **self.distances,
        }

    def population(self, model: str) -> list[Job]:
        return [
            self.graph.chunk(
                "population",
                model,
                self.size.population(haloes, count),
                {"basis": self.basis},
                **settings,
            )
            for settings, haloes, count in self.batches(model)
        ]

    def maps(self) -> Job:
        resolution = self.config.fiducial_resolution
        inputs = self.case(resolution) | {"basis": self.basis}
        return self.graph.chunk("maps", self.name, self.size.maps(resolution), inputs)

    def sensitivity(self) -> Job:
        """For the first population model."""
        population = self.population(next(iter(self.config.populations.models)))
        cost = self.size.transfer(
            self.config.fiducial_resolution, 1, self.size.modes, self.solver()
        )
        return self.fiducial("sensitivity", cost, {"population": population, "basis": self.basis})

    def fiducial(
        self, stage: str, cost: costs.Cost, inputs: dict[str, Any], **settings: Any
    ) -> Job:
        """A job that applies the fiducial P⊥."""
        strength = self.config.fiducial_strength
        inputs = self.marginalized(self.config.fiducial_resolution, strength) | inputs
        return self.graph.chunk(
            stage, self.name, cost, inputs, strength=strength, solver=self.solver(), **settings
        )

    def solver(self, method: str | None = None) -> Solver:
        """Only the settings that `method` reads, so that the others rerun nothing.

        The default is the configured method, but always in data space.
        """
        method = method or self.config.solver.method.replace("cg", "auto")
        unused = {"chunks"} if method == "cg" else {"chunks", "products", "probes"}
        if method == "direct":
            unused = set(Solver.model_fields)
        return Solver(**self.config.solver.model_dump(exclude=unused) | {"method": method})
