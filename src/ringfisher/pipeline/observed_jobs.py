"""The jobs of an observed lens, whose rays, source, noise and annulus come from one fit."""

from dataclasses import replace
from functools import cached_property
from typing import Any

from ringfisher.io.settings.instrument import REAL_NOISE_TRUNCATION
from ringfisher.pipeline.job import Job
from ringfisher.pipeline.lens_jobs import LensJobs


class ObservedLensJobs(LensJobs):
    @property
    def truncation(self) -> float:
        return max(self.config.detector.kernel_truncation, REAL_NOISE_TRUNCATION)

    @cached_property
    def observation(self) -> Job:
        lens = self.config.lenses[self.name]
        radii = lens.annulus.model_copy(update={"m_max": None, "n_max": None})
        return self.graph.chunk(
            "observation",
            self.name,
            replace(self.size, prior=lens.reconstruction.kind).fit(lens.reconstruction.resolution),
            {},
            name=self.name,
            lens=lens.model_copy(update={"annulus": radii}),
            side_files=self.outline.side_files,
            multipoles=self.config.macro.multipoles,
            subsamples=self.config.detector.subsamples,
            truncation=self.truncation,
        )

    @cached_property
    def basis(self) -> Job:
        annulus, inputs = self.config.lenses[self.name].annulus, {"observation": self.observation}
        orders = {"m_max": annulus.m_max, "n_max": annulus.n_max}
        return self.graph.chunk("basis", self.name, self.size.basis(), inputs, **orders)

    @cached_property
    def rays(self) -> Job:
        inputs = {"observation": self.observation}
        return self.graph.chunk(
            "rays", self.name, self.size.trace(), inputs, macro=self.config.macro
        )

    def picture(self, resolution: int) -> Job:
        return self.observation

    def scene_settings(self) -> dict[str, Any]:
        return {}
