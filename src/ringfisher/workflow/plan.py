"""Every job of a run: the chunks of each lens, then stores, tables and figures."""

from typing import Any

from ringfisher.workflow import costs
from ringfisher.workflow.graph import Graph
from ringfisher.workflow.job import Job
from ringfisher.workflow.lens_jobs import LensJobs
from ringfisher.workflow.run import Run

# What each table and figure is made from.
TABLES = {
    "transfer_curves": ["transfer"],
    "macro_transfer_by_m": ["maps"],
    "mode_response": ["maps"],
    "mode_curves": ["maps"],
    "power_spectrum": ["populations"],
    "power_law": ["populations"],
    "snr_curves": ["transfer", "populations"],
}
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
}
FIGURES_OF_ONE_LENS = set(FIGURES) - {"pixel_sensitivity", "degree"}

# The sections of the configuration that each store depends on, and records.
_GEOMETRY = {"cosmology", "redshifts", "detector", "annulus"}
_LENSING = _GEOMETRY | {"source", "macro", "lenses", "prior", "solver"}
_HALOES = _GEOMETRY | {"seed", "populations"}


class Plan(Graph):
    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.config = run.config
        self.lenses = {name: LensJobs(self, name) for name in self.config.lenses}
        self._transfer_store()
        self._populations_store()
        self._maps_store()
        for name, sources in TABLES.items():
            self._table(name, sources)
        for name, sources in FIGURES.items():
            self._figure(name, sources)

    @property
    def targets(self) -> list[Job]:
        """With the transfer chunks, so that a deleted one is put back."""
        wanted = ("transfer", "gather", "table", "figure")
        return [job for job in self.jobs.values() if job.stage in wanted]

    def _transfer_store(self) -> None:
        resolutions, strengths = self.config.source.resolutions, self.config.prior.strengths
        chunks = {
            name: {"transfer": [[lens.transfer(n, s) for s in strengths] for n in resolutions]}
            for name, lens in self.lenses.items()
        }
        numbers = 6 * len(resolutions) * len(strengths) * self._modes
        self._store(
            "transfer", chunks, numbers, _LENSING, resolutions=resolutions, strengths=strengths
        )

    def _populations_store(self) -> None:
        models = list(self.config.populations.models)
        chunks = {
            name: {"population": [lens.population(model) for model in models]}
            for name, lens in self.lenses.items()
        }
        numbers = len(models) * (self.config.populations.realizations * self._modes + 4e5)
        self._store("populations", chunks, numbers / len(chunks), _HALOES, models=models)

    def _maps_store(self) -> None:
        chunks = {
            name: {"maps": lens.maps, "sensitivity": lens.sensitivity}
            for name, lens in self.lenses.items()
        }
        numbers = sum(lens.maps.cost.disk_mb for lens in self.lenses.values()) / 8e-6
        self._store("maps", chunks, numbers, _LENSING | _HALOES | {"fiducial"})

    def _store(
        self, name: str, chunks: dict[str, Any], numbers: float, sections: set[str], **settings: Any
    ) -> None:
        # A store of something that all lenses share does not change when one is added.
        if "lenses" not in sections and all(
            item == chunks[self._first] for item in chunks.values()
        ):
            chunks = {"": chunks[self._first]}
        lenses = {label: self.lenses[label or self._first] for label in chunks}
        self.product(
            "gather",
            name,
            [f"{name}.zarr/zarr.json"],
            costs.light(5 * numbers, numbers),
            {
                "lenses": {
                    label: {**chunks[label], "basis": lens.basis} for label, lens in lenses.items()
                }
            },
            geometry={
                label: {"pixel_scale": lens.pixel_scale, **lens.distances}
                for label, lens in lenses.items()
            },
            configuration={key: value for key, value in self.config if key in sections},
            **settings,
        )

    def _table(self, name: str, sources: list[str]) -> None:
        settings: dict[str, Any] = {}
        if name == "power_law":
            settings = {"window": self.config.populations.window}
        if name == "snr_curves":
            config = self.config
            settings = {
                "resolution": config.fiducial_resolution,
                "strength": config.fiducial_strength,
            }
        inputs = {source: self.jobs[source] for source in sources}
        self.product(
            "table", name, [f"tables/{name}.csv"], self._reading(inputs), inputs, **settings
        )

    def _figure(self, name: str, sources: list[str]) -> None:
        inputs = {source: self.jobs[source] for source in sources}
        self.product(
            "figure",
            name,
            [f"figures/{name}.{suffix}" for suffix in self.config.figures.formats],
            self._reading(inputs, 2e7 + 1000 * self.config.figures.dpi**2),
            inputs,
            dpi=self.config.figures.dpi,
            lens=self.config.fiducial_lens if name in FIGURES_OF_ONE_LENS else None,
        )

    @staticmethod
    def _reading(inputs: dict[str, Job], more: float = 0) -> costs.Cost:
        stored = sum(job.cost.disk_mb for job in inputs.values()) / 8e-6
        return costs.light(4 * stored + more, 1e5)

    @property
    def _first(self) -> str:
        return next(iter(self.lenses))

    @property
    def _modes(self) -> int:
        return sum(lens.size.modes for lens in self.lenses.values())
