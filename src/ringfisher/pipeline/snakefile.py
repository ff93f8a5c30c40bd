"""What the Snakefile does before its rules: find the run, and a way to its output folder."""

import json
import os
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from snakemake.common.configfile import load_configfile
from snakemake.logging import logger
from snakemake.path_modifier import PathModifier
from snakemake.utils import update_config

from ringfisher.errors import RingfisherError, StorageError
from ringfisher.io.readers.config import _merge, load_layers
from ringfisher.io.settings.config import Config
from ringfisher.locations import PACKAGE
from ringfisher.pipeline import folder
from ringfisher.pipeline.jobs import CHANGES, Jobs
from ringfisher.pipeline.run import Run

# What varies comes through the environment, because Snakemake reruns a changed command.
COMMAND = (
    'env $RINGFISHER_TUNING PYTHONPATH="$RINGFISHER_PATH" "$RINGFISHER_PYTHON" -P '
    "-m ringfisher.pipeline.execute {log:q} <<< {params.job:q}"
)
# Each spares a short job a second or so. glibc would hand every freed tensor's pages back, only to
# fault them in again, and torch would compile derivatives that we never use.
TUNING = "MALLOC_MMAP_THRESHOLD_=33554432 MALLOC_TRIM_THRESHOLD_=268435456 PYTORCH_JIT=0"


@dataclass
class Handover:
    """Between `ringfisher`, which has checked a run already, and the Snakefile that it loads."""

    run: Run
    only_looking: bool = False
    pipeline: "Pipeline | None" = None


HANDOVER: ContextVar[Handover | None] = ContextVar("handover", default=None)


class Pipeline:
    def __init__(self, workflow: Any) -> None:
        self._workflow, self.summary = workflow, ""
        self.root = Path(str(workflow.current_basedir))
        self.environment = str(self.root / "envs" / "environment.yaml")
        modifier, handover = workflow.modifier, HANDOVER.get()
        # Cluster jobs parse the Snakefile again, and inherit this from the controller.
        self._variable = re.sub(r"\W", "_", f"RINGFISHER_RUN_{modifier.namespace or ''}".upper())
        self._state, memo = {"workdir": "", "prefix": ""}, None
        with one_message():
            if not workflow.is_main_process:
                self._state = json.loads(os.environ[self._variable])
                self.run, memo = Run.load(Path(self._state["run"])), self._state
            else:
                self.run = handover.run if handover else self._check()
                if not (handover and handover.only_looking):
                    self._settle()
        if self._state["workdir"]:
            workflow.workdir(self._state["workdir"])
        prefix = self._state["prefix"]
        if prefix:
            modifier.path_modifier = PathModifier(None, prefix, workflow, modifier.path_modifier)
        prefix = modifier.path_modifier.replace_prefix("chunks").removesuffix("chunks")
        self.jobs = Jobs(self.run, modifier.rule_proxies, prefix, memo)
        workflow.config.clear()
        workflow.config.update(json.loads(self.run.config.model_dump_json()))
        if handover:
            handover.pipeline = self

    @property
    def executed(self) -> bool:
        """Not if Snakemake was asked for a dry run, a report or a listing."""
        workflow = self._workflow
        return bool(workflow.executor_plugin and not workflow.dryrun and not workflow.touch)

    def start(self) -> None:
        with one_message():
            if self._workflow.executor_plugin.name == "slurm":
                from ringfisher.pipeline.scheduler import require_slurm

                require_slurm()  # without sbatch, the plugin waits for ever
            self._lock = folder.lock(self.run.config.output)
        dag, ours = self._workflow.dag, self.jobs.cost_of
        jobs = {
            dag.jobid(job): self.jobs.of(job.name, job.wildcards_dict)
            for job in dag.needrun_jobs()
            if job.name in ours
        }
        # A store's key takes a walk over all of its lenses, which a figure's job is spared.
        keys = {job.rule: job.key for job in jobs.values() if job.stage == "gather"}
        os.environ[self._variable] = json.dumps(self._state | keys)
        seconds = {number: job.cost.seconds for number, job in jobs.items()}
        logger.info(f"Results go to {self.run.config.output}", extra={"seconds": seconds})

    def finish(self) -> None:
        from ringfisher.pipeline.summary import record  # pandas would slow a dry run

        with one_message():
            folder.tidy(self.run.config.output)
            self.summary = record(self.jobs)
        if not HANDOVER.get():
            print(self.summary, file=sys.stderr)

    def _check(self) -> Run:
        config, modifier = self._config(), self._workflow.modifier
        if config.output.is_relative_to(Path.cwd()):  # so that a module's `prefix` counts
            moved = modifier.modify_path(str(config.output.relative_to(Path.cwd())))
            self._output, config = (
                config.output,
                config.model_copy(update={"output": Path(moved).resolve()}),
            )
        return Run.check(config, self.root)

    def _config(self) -> Config:
        workflow = self._workflow
        if not workflow.modifier.is_main_snakefile():
            return load_layers([], workflow.config)
        # Snakemake has read the files too, but by YAML 1.1's rules, and has merged their tables.
        given = list(workflow.overwrite_configfiles)
        files = [Path(file) for file in workflow.configfiles[len(given) :]] + given
        overrides = dict(workflow.config_settings.config or {})
        if Path(workflow.main_snakefile).parent.resolve() == self.root.resolve():
            workflow.overwrite_configfiles.clear()  # or each cluster job would read them again
        if workflow.config != workflow.config_settings.overwrite_config:
            read: dict[str, Any] = {}  # so as to find what a Snakefile's own code has set
            for file in files:
                update_config(read, load_configfile(file))
            overrides = _merge(_changed(workflow.config, read), overrides)
        homes = [Path.cwd()] + [self.root] * (not self.root.is_relative_to(PACKAGE))
        defaults = [home / "config.yaml" for home in homes if (home / "config.yaml").exists()]
        return load_layers(files or defaults[:1], overrides)

    def _settle(self) -> None:
        """Snakemake works in the output folder where it can, so that its records stay there."""
        workflow, output = self._workflow, self.run.config.output
        try:
            (output / CHANGES).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise StorageError(
                f"{output} cannot be written ({error.strerror}). Free some space, or set output."
            ) from None
        from_here = f"{os.path.relpath(output)}/"  # as a target may be spelt
        moves = (
            workflow.modifier.is_main_snakefile()
            and workflow.overwrite_workdir is None
            and (folder.spellable(output) or not folder.spellable(Path.cwd()))
            and not any(word.startswith(from_here) for word in sys.argv[1:])
        )
        conda = any(m.name == "CONDA" for m in workflow.deployment_settings.deployment_method)
        if conda:  # the jobs have the environment's libraries, and not this process's
            pins = dict(re.findall(r"- (\S+)==(\S+)", Path(self.environment).read_text()))
            self.run.code.libraries = {name: pins[name] for name in self.run.code.libraries}
        self._state = {
            "run": str(self.run.save()),
            "workdir": str(output) if moves else "",
            "prefix": "" if moves else folder.plain_prefix(getattr(self, "_output", output)),
        }
        os.environ |= {
            self._variable: json.dumps(self._state),
            "RINGFISHER_TUNING": TUNING,
            "RINGFISHER_PYTHON": "python" if conda else sys.executable,
            "RINGFISHER_PATH": str(PACKAGE.parent) if conda else os.environ.get("PYTHONPATH", ""),
        }


def _changed(now: Mapping[str, Any], before: Mapping[str, Any]) -> dict[str, Any]:
    def nested(key: str) -> bool:
        tables = isinstance(now[key], Mapping) and isinstance(before.get(key), Mapping)
        return tables and key not in ("lenses", "models")

    different = (key for key in now if key not in before or now[key] != before[key])
    return {key: _changed(now[key], before[key]) if nested(key) else now[key] for key in different}


@contextmanager
def one_message() -> Iterator[None]:
    """Snakemake would wrap an exception in a traceback through the Snakefile."""
    try:
        yield
    except RingfisherError as error:
        sys.stdout.flush()
        print(f"ringfisher: {error}", file=sys.stderr, flush=True)
        os._exit(1)
