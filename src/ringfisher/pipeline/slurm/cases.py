"""transfer.zarr from SLURM, for notebooks: `ringfisher submit`, with a handle on the result."""

import re
import time
from pathlib import Path

import xarray as xr

from ringfisher.arguments import as_config
from ringfisher.io.settings.config import Config
from ringfisher.io.storage.stores import open_store
from ringfisher.pipeline.jobs import Job
from ringfisher.pipeline.launch import jobs_of
from ringfisher.pipeline.run import Run
from ringfisher.pipeline.slurm import scheduler
from ringfisher.pipeline.slurm.controller import STOPPED, submit_controller

LONGEST_POLL_SECONDS = 30


def submit_cases(config: Config | str | Path) -> "Cases":
    """Submit whatever transfer.zarr still needs, and return at once.

    `config` is what `load_config` returns, or a YAML file. The jobs are the workflow's own, so
    either can finish what the other began.
    """
    scheduler.require_slurm()
    run = Run.check(as_config(config))
    store = jobs_of(run).of("gather_transfer", {})
    return Cases(store, None if store.is_done() else submit_controller(run, store.outputs))


class Cases:
    """What `submit_cases` started. It goes on if this object or its process is lost."""

    def __init__(self, store: Job, controller: scheduler.Submitted | None) -> None:
        self._store, self._controller = store, controller
        self._output = store.jobs.run.config.output
        self.job_ids = [controller.job_id] if controller else []

    def __repr__(self) -> str:
        return f"<Cases of {self._output}: SLURM jobs {self.job_ids}>"

    def done(self) -> bool:
        """Whether the work has left the queue, finished or not."""
        known = scheduler.states() if self.job_ids else {}
        for state, reason in (known[number] for number in self.job_ids if number in known):
            if state == "PENDING" and scheduler.HOPELESS.search(reason):
                self.cancel()
                advice = scheduler.SITE_ADVICE
                raise scheduler.ClusterError(
                    f"The controller could never start ({reason}). {advice}"
                )
            if state not in scheduler.ENDED:
                return False
        return True

    def cancel(self) -> None:
        if self.job_ids:
            scheduler.cancel(self.job_ids)

    def result(self) -> xr.Dataset:
        """Wait for the work, and return transfer.zarr."""
        pause = 1.0
        while not self.done():
            time.sleep(pause)
            pause = min(1.1 * pause, LONGEST_POLL_SECONDS)
        if not self._store.is_done():
            raise scheduler.ClusterError(
                f"transfer.zarr was not finished: {self._cause()} "
                "Finished chunks are kept, and submit_cases again does only the rest."
            )
        return open_store(self._output / "transfer.zarr")

    def _cause(self) -> str:
        if not self._controller:
            return "another run has replaced it."
        if not (log := self._controller.log).exists():
            return "its controller never started."
        text = log.read_text(errors="replace")
        said = re.findall("^ringfisher: (.*)", text, re.MULTILINE)
        # Jobs are cancelled after a stop, and because of it. A requeue starts submitit's log anew.
        if STOPPED in text.rpartition("Starting with JobEnvironment")[2]:
            said.append(STOPPED)
        # The last, since a retry may have cured an earlier one; and a job's own before SLURM's.
        own = [line for line in said if re.match(r"\w+ failed: ", line)]
        causes = own or [line for line in said if not line.startswith("Snakemake failed")]
        return f"{causes[-1] if causes else 'its controller was killed.'} See {log}."
