"""Every job of a run: the chunks of each lens, then stores, tables and figures."""

from collections.abc import Callable, Mapping
from typing import Any

from ringfisher.pipeline import costs, forecast_jobs
from ringfisher.pipeline.graph import Graph
from ringfisher.pipeline.job import Job, leaves
from ringfisher.pipeline.lens_jobs import LensJobs
from ringfisher.pipeline.observed_jobs import ObservedLensJobs
from ringfisher.pipeline.run import Run

# What each table and figure is made from. It is made if the run has all of those.
TABLES = {
    "lenses": ["transfer"],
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
    "prior_comparison": ["prior_curves"],
    "subhalo_sensitivity": ["subhalos"],
    "population_forecast": ["forecast"],
    "observation": ["observations"],
}
# The others show the fiducial lens.
FIGURES_OF_ALL_LENSES = {"pixel_sensitivity", "degree", "subhalo_sensitivity", "observation"}

# The sections of the configuration that each store depends on, and records.
_GEOMETRY = {"cosmology", "redshifts", "detector", "annulus"}
_LENSING = _GEOMETRY | {"source", "macro", "lenses", "prior", "solver"}
_HALOES = _GEOMETRY | {"seed", "populations"}
_FIDUCIAL = _LENSING | _HALOES | {"fiducial"}


class Plan(Graph):
    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.config = run.config
        self.lenses = {
            name: (ObservedLensJobs if lens.is_observed else LensJobs)(self, name)
            for name, lens in self.config.lenses.items()
        }
        self._stores_of_the_paper()
        self._stores_on_request()
        for add, products in ((self._table, TABLES), (self._figure, FIGURES)):
            for name, sources in products.items():
                if all(source in self.jobs for source in sources):
                    add(name, {source: self.jobs[source] for source in sources})

    @property
    def targets(self) -> list[Job]:
        """With transfer chunks and stamps: Snakemake does not miss a file that is only an input."""
        wanted = ("transfer", "stamp", "gather", "table", "figure")
        return [job for job in self.jobs.values() if job.stage in wanted]

    def _stores_of_the_paper(self) -> None:
        config = self.config
        resolutions, strengths = config.source.resolutions, config.prior.strengths
        observed = any(lens.is_observed for lens in config.lenses.values())
        self._store(
            "transfer",
            _LENSING | ({"seed"} if "evidence" in strengths else set()),
            lambda lens: {
                "transfer": [[lens.transfer(n, s) for s in strengths] for n in resolutions],
                "basis": lens.basis,
            },
            resolutions=resolutions,
            strengths=strengths,
        )
        models = list(config.populations.models)
        self._store(
            "populations",
            _HALOES | ({"lenses", "macro"} if observed else set()),
            lambda lens: {"population": list(map(lens.population, models)), "basis": lens.basis},
            # Simulated lenses share their populations, whose store then has no lens dimension.
            lenses=self.lenses if observed else {"": self.lenses[config.fiducial_lens]},
            models=models,
        )
        self._store(
            "maps",
            _FIDUCIAL,
            lambda lens: {
                "maps": lens.maps(),
                "sensitivity": lens.sensitivity(),
                "basis": lens.basis,
            },
        )

    def _stores_on_request(self) -> None:
        config = self.config
        if kinds := config.prior.compare:
            self._store(
                "priors",
                _LENSING | {"fiducial"},
                lambda lens: {
                    "comparison": [forecast_jobs.comparison(lens, kind) for kind in kinds],
                    "basis": lens.basis,
                },
                lenses={config.fiducial_lens: self.lenses[config.fiducial_lens]},
                kinds=kinds,
            )
        if config.subhalos.masses:
            self._store(
                "subhalos",
                _FIDUCIAL | {"subhalos"},
                lambda lens: {
                    "subhalos": forecast_jobs.subhalos(lens),
                    "detections": forecast_jobs.detections(lens),
                    "basis": lens.basis,
                },
            )
        if config.forecast.significance:
            self._store(
                "forecast",
                _FIDUCIAL | {"forecast"},
                lambda lens: {"forecast": forecast_jobs.forecast(lens), "basis": lens.basis},
            )
        if observed := {n: lens for n, lens in self.lenses.items() if config.lenses[n].is_observed}:
            self._store(
                "observations",
                {"cosmology", "detector", "macro", "lenses"},
                lambda lens: {"observation": lens.observation, "basis": lens.basis},
                lenses=observed,
            )

    def _store(
        self,
        name: str,
        sections: set[str],
        chunks: Callable[[Any], dict[str, Any]],
        lenses: Mapping[str, LensJobs] | None = None,
        **settings: Any,
    ) -> None:
        lenses = lenses or self.lenses
        inputs = {label: chunks(lens) for label, lens in lenses.items()}
        numbers = (
            sum(job.cost.disk_mb for job in leaves(inputs, Job) if job.stage != "basis") / 8e-6
        )
        self.product(
            "gather",
            name,
            [f"{name}.zarr/zarr.json"],
            costs.light(5 * numbers, numbers),
            {"lenses": inputs},
            geometry={
                label: {"pixel_scale": lens.outline.pixel_scale, **lens.distances}
                for label, lens in lenses.items()
            },
            configuration={key: value for key, value in self.config if key in sections},
            **settings,
        )

    def _table(self, name: str, inputs: dict[str, Job]) -> None:
        settings: dict[str, Any] = {}
        if name == "power_law":
            settings = {"window": self.config.populations.window}
        if name in ("snr_curves", "lenses"):
            config = self.config
            settings = {
                "resolution": config.fiducial_resolution,
                "strength": config.fiducial_strength,
            }
        if name == "lenses":
            inputs |= {
                key: self.jobs[key]
                for key in ("maps", "subhalos", "observations")
                if key in self.jobs
            }
        self.product(
            "table", name, [f"tables/{name}.csv"], self._reading(inputs), inputs, **settings
        )

    def _figure(self, name: str, inputs: dict[str, Job]) -> None:
        self.product(
            "figure",
            name,
            [f"figures/{name}.{suffix}" for suffix in self.config.figures.formats],
            self._reading(inputs, 2e7 + 1000 * self.config.figures.dpi**2),
            inputs,
            dpi=self.config.figures.dpi,
            lens=None if name in FIGURES_OF_ALL_LENSES else self.config.fiducial_lens,
        )

    @staticmethod
    def _reading(inputs: dict[str, Job], more: float = 0) -> costs.Cost:
        stored = sum(job.cost.disk_mb for job in inputs.values()) / 8e-6
        return costs.light(4 * stored + more, 3e4)
