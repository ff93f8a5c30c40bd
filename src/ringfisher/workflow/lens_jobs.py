"""The jobs that compute one lens's chunks."""

from functools import cached_property
from typing import Any

from ringfisher.experiment.picture import builtin_size
from ringfisher.inputs.config import Solver
from ringfisher.workflow import costs
from ringfisher.workflow.graph import Graph
from ringfisher.workflow.job import Job

# Realisations of a population that one job draws.
REALIZATIONS_PER_JOB = 50


class LensJobs:
    def __init__(self, graph: Graph, name: str) -> None:
        self.graph, self.name = graph, name
        self.config = config = graph.run.config
        self.pixel_scale = config.detector.pixel_scale
        self.distances = {"cosmology": config.cosmology, "redshifts": config.redshifts}

    @cached_property
    def size(self) -> costs.Size:
        detector, annulus = self.config.detector, self.config.annulus
        pixels = int(annulus.mask(detector.pixels, self.pixel_scale).sum())
        m_max, n_max = annulus.orders(self.pixel_scale)
        return costs.Size(
            pixels=pixels,
            cells=pixels,
            rays=pixels * detector.subsamples**2,
            frame_rays=(detector.pixels * detector.subsamples) ** 2,
            blur=pixels,
            m_max=m_max,
            n_max=n_max,
            truncation=detector.kernel_truncation,
            picture=self.graph.run.picture_pixels,
            dense=False,
        )

    @cached_property
    def basis(self) -> Job:
        size, annulus = self.size, self.config.annulus
        orders = {"m_max": size.m_max, "n_max": size.n_max}
        return self.graph.chunk(
            "basis", "basis", size.basis(), {}, annulus=annulus.model_copy(update=orders)
        )

    @cached_property
    def rays(self) -> Job:
        config = self.config
        return self.graph.chunk(
            "rays",
            self.name,
            self.size.trace(),
            {},
            lens=config.lenses[self.name],
            macro=config.macro,
            pixels=config.detector.pixels,
            pixel_scale=self.pixel_scale,
            subsamples=config.detector.subsamples,
            radii=(config.annulus.r_in, config.annulus.r_out),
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

    def case(self, resolution: int) -> dict[str, Job]:
        """The jobs that any use of this lens with this source grid needs."""
        scene = {"rays": self.rays, "picture": self.picture(resolution)}
        response = self.graph.chunk(
            "response",
            f"{self.name}-n{resolution}",
            self.size.response(resolution),
            scene,
            resolution=resolution,
            fov_kpc=self.config.source.fov_kpc,
            truncation=self.config.detector.kernel_truncation,
            prior=self.config.prior.kind,
            cosmology=self.config.cosmology,
            source_redshift=self.config.redshifts.source,
        )
        return {**scene, "response": response, "basis": self.basis}

    def transfer(self, resolution: int, strength: float) -> list[Job]:
        chunks = min(self.config.solver.chunks, self.size.modes)
        solver = self._solver(self.config.solver.method)
        cost = self.size.transfer(resolution, strength, self.size.modes // chunks + 1, solver)
        case = self.case(resolution)
        return [
            self.graph.chunk(
                "transfer",
                f"{self.name}-n{resolution}-s{strength:g}-{chunk + 1}of{chunks}",
                cost,
                case,
                strength=strength,
                chunk=(chunk, chunks),
                solver=solver,
            )
            for chunk in range(chunks)
        ]

    def population(self, model: str) -> list[Job]:
        total = self.config.populations.realizations
        haloes = self.config.populations.models[model].rough_count(self.config.field)
        return [
            self.graph.chunk(
                "population",
                f"{model}-{start}",
                self.size.population(haloes, min(REALIZATIONS_PER_JOB, total - start)),
                {"basis": self.basis},
                realizations=(start, min(start + REALIZATIONS_PER_JOB, total)),
                **self._population(model),
            )
            for start in range(0, total, REALIZATIONS_PER_JOB)
        ]

    @cached_property
    def maps(self) -> Job:
        resolution = self.config.fiducial_resolution
        return self.graph.chunk(
            "maps", self.name, self.size.maps(resolution), self.case(resolution)
        )

    @cached_property
    def sensitivity(self) -> Job:
        """For the first population model."""
        population = self.population(next(iter(self.config.populations.models)))
        return self._fiducial("sensitivity", self.size.modes, {"population": population})

    def _fiducial(self, stage: str, columns: int, inputs: dict[str, Any], **settings: Any) -> Job:
        """A job that applies the fiducial P⊥ to `columns` columns, always in data space."""
        resolution, strength = self.config.fiducial_resolution, self.config.fiducial_strength
        solver = self._solver("direct" if self.config.solver.method == "direct" else "auto")
        return self.graph.chunk(
            stage,
            self.name,
            self.size.transfer(resolution, strength, columns, solver),
            self.case(resolution) | inputs,
            strength=strength,
            solver=solver,
            **settings,
        )

    def _population(self, model: str) -> dict[str, Any]:
        return {
            "name": model,
            "model": self.config.populations.models[model],
            "field": self.config.field,
            "seed": self.config.seed,
            **self.distances,
        }

    def _solver(self, method: str) -> Solver:
        """Only the settings that `method` reads, so that the others rerun nothing."""
        unused = {"chunks"} if method == "cg" else {"chunks", "products", "probes"}
        if method == "direct":
            unused = set(Solver.model_fields)
        return Solver(**self.config.solver.model_dump(exclude=unused) | {"method": method})
