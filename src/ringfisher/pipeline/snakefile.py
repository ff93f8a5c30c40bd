"""The plan, in the form that the Snakefile's rules ask for it."""

import hashlib
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

from ringfisher.errors import RingfisherError
from ringfisher.io.readers.config import load_layers
from ringfisher.locations import PACKAGE, WORKFLOW_ROOT
from ringfisher.pipeline import folder
from ringfisher.pipeline.plan import Plan
from ringfisher.pipeline.requests import Request
from ringfisher.pipeline.run import Run

# The file of the run under way. Jobs inherit it, on a cluster too.
RUN_VARIABLE = "RINGFISHER_RUN"


class Rules:
    """Every rule has one wildcard, `job`: the name of a job in the plan."""

    # What varies comes through the environment, because Snakemake reruns a changed command.
    command = (
        'PYTHONPATH="$RINGFISHER_PATH" "$RINGFISHER_PYTHON" -P -m ringfisher.pipeline.stages '
        '"$RINGFISHER_RUN" {wildcards.job} {threads} {log:q}'
    )

    def __init__(self, workflow: Any) -> None:
        with _one_message():
            self.run = _find_run(workflow)
        self.plan, self._workflow = Plan(self.run), workflow
        self.root = _plain_name(self.run.config.output)
        self.formats = self.run.config.figures.formats
        # The report holds each figure once, in the format that a browser shows best.
        self.reported_format = min(self.formats, key=("png", "svg", "pdf").index)
        workflow.config["results"] = str(self.root)  # for workflow/report/workflow.rst
        self.environment = str(WORKFLOW_ROOT / "envs" / "environment.yaml")
        self.resources = {field.name: self._resource(field.name) for field in fields(Request)}
        methods = workflow.deployment_settings.deployment_method
        conda = any(method.name == "CONDA" for method in methods)
        os.environ |= {
            "RINGFISHER_PYTHON": "python" if conda else sys.executable,
            "RINGFISHER_PATH": str(PACKAGE.parent) if conda else os.environ.get("PYTHONPATH", ""),
        }

    def path(self, relative: str) -> str:
        return str(self.root / relative)

    def chunk(self, stage: str) -> str:
        return self.path(f"chunks/{stage}/{{job}}.zarr.zip")

    def log(self, stage: str) -> str:
        return self.path(f"logs/{stage}/{{job}}.log")

    def benchmark(self, stage: str) -> str:
        return self.path(f"logs/{stage}/{{job}}.tsv")

    @property
    def targets(self) -> list[str]:
        return [self.path(output) for job in self.plan.targets for output in job.outputs]

    def inputs(self, wildcards: Any) -> list[str]:
        needs = self.plan.jobs[wildcards.job].needs
        return [self.path(output) for job in needs for output in job.outputs]

    def threads(self, wildcards: Any) -> int:
        return self.plan.jobs[wildcards.job].cost.threads

    def group(self, wildcards: Any) -> str | None:
        """Short jobs of one stage share a cluster job; the profile says how many."""
        job = self.plan.jobs[wildcards.job]
        # Snakemake takes a time quadratic in the number of a grouped job's inputs.
        return f"{job.stage}_group" if job.cost.is_short and len(job.needs) < 200 else None

    def start(self) -> None:
        with _one_message():
            if self._workflow.executor_plugin.name == "slurm":
                from ringfisher.pipeline.scheduler import require_slurm

                require_slurm()  # without sbatch, the plugin waits for ever
            self._lock = folder.lock(self.run.config.output)
            self.run.save()
        os.environ[RUN_VARIABLE] = str(self.run.path)

    def finish(self) -> None:
        from ringfisher.pipeline.record import record  # pandas would slow a dry run

        folder.tidy(self.run.config.output)
        with _one_message():
            print(record(self.plan), file=sys.stderr)

    def _resource(self, name: str) -> Callable[[Any, int], Any]:
        def resource(wildcards: Any, attempt: int) -> Any:
            cost = self.plan.jobs[wildcards.job].cost
            return getattr(Request.of(cost, self.run.site, attempt), name)

        return resource


def _find_run(workflow: Any) -> Run:
    if os.environ.get(RUN_VARIABLE):
        return Run.load(Path(os.environ[RUN_VARIABLE]))
    # Snakemake has read the files too, but by YAML 1.1's rules, and has merged their tables.
    settings = workflow.config_settings
    files = list(settings.configfiles) or [WORKFLOW_ROOT / "config.yaml"]
    return Run.check(load_layers(files, settings.config or {}))


def _plain_name(output: Path) -> Path:
    """A name for the output folder with nothing that Snakemake or a shell would interpret."""
    name = output.relative_to(Path.cwd()) if output.is_relative_to(Path.cwd()) else output
    if re.fullmatch(r"[\w./][\w./-]*", str(name), re.ASCII):
        return name
    link = Path(".snakemake", f"output-{hashlib.sha256(bytes(output)).hexdigest()[:12]}")
    if not link.is_symlink():
        link.parent.mkdir(exist_ok=True)
        link.symlink_to(output)
    return link


@contextmanager
def _one_message() -> Iterator[None]:
    """Snakemake would wrap an exception in a traceback through the Snakefile."""
    try:
        yield
    except RingfisherError as error:
        sys.stdout.flush()
        print(f"ringfisher: {error}", file=sys.stderr, flush=True)
        os._exit(1)
