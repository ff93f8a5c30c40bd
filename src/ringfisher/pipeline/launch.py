"""Running Snakemake on the bundled workflow, in this process and from any folder.

`python -m ringfisher.pipeline.launch RUN_FILE [ARGUMENT …]` is the controller on a cluster.
"""

import io
import os
import sys
from collections.abc import Sequence
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

from snakemake import cli
from snakemake.api import SnakemakeApi
from snakemake.settings.types import OutputSettings, ResourceSettings
from snakemake_interface_logger_plugins.registry import LoggerPluginRegistry

from ringfisher.errors import InputError
from ringfisher.locations import SNAKEFILE, WORKFLOW_ROOT
from ringfisher.pipeline import display, folder
from ringfisher.pipeline.execute import DISPLAY_VARIABLE
from ringfisher.pipeline.jobs import Jobs
from ringfisher.pipeline.run import Run
from ringfisher.pipeline.snakefile import HANDOVER, Handover, one_message

# Snakemake options that `ringfisher` sets in its own way.
OURS = ("--config", "-C", "--configfile", "--configfiles", "--directory", "-d")


def jobs_of(run: Run) -> Jobs:
    """Reads the Snakefile's rules, and writes nothing."""
    token = HANDOVER.set(handover := Handover(run, only_looking=True))
    try:
        with SnakemakeApi(OutputSettings(enable_file_logging=False)) as api:
            api.workflow(
                ResourceSettings(cores=1), snakefile=WORKFLOW_ROOT / "workflow/inspect.smk"
            ).dag()
    finally:
        HANDOVER.reset(token)
    assert handover.pipeline
    return handover.pipeline.jobs


def snakemake_arguments(run: Run, arguments: Sequence[str], profile: str = "local") -> list[str]:
    """`--profile slurm` or `--profile local` among `arguments` means the bundled profile."""
    rest = [
        part
        for word in arguments
        for part in (word.split("=", 1) if word.startswith("--profile=") else [word])
    ]
    for word in rest:
        if word.split("=")[0] in OURS:
            raise InputError(
                f"{word} cannot be passed on. Give the file as CONFIG and the folder as -o."
            )
    if "--profile" in rest[:-1]:
        index = rest.index("--profile")
        profile, rest = rest[index + 1], rest[:index] + rest[index + 2 :]
    directory = run.config.output if profile == "local" else folder.for_slurm(run.config.output)
    if profile in ("local", "slurm"):
        profile = str(WORKFLOW_ROOT / "profiles" / profile)
    return [*rest, f"--snakefile={SNAKEFILE}", "--profile", profile, "--directory", str(directory)]


def launch(run: Run, arguments: Sequence[str], verbose: bool = False) -> int:
    """Given all of `snakemake_arguments`. Ends with the summary, and returns the exit status."""
    parser, options = _parse(arguments)
    run.save()  # first, for its message if the folder cannot be written
    Path(options.directory).mkdir(parents=True, exist_ok=True)
    if not (
        verbose or options.verbose or options.dryrun or options.printshellcmds or options.logger
    ):
        LoggerPluginRegistry().register_plugin("snakemake_logger_plugin_ringfisher", display)
        options.logger, os.environ[DISPLAY_VARIABLE] = ["ringfisher"], "1"
    HANDOVER.set(handover := Handover(run))
    if not cli.args_to_api(options, parser):
        return 1
    if (pipeline := handover.pipeline) and pipeline.executed:
        if not pipeline.summary:  # Snakemake calls no hook when it has nothing to do
            with folder.lock(run.config.output):
                pipeline.finish()
        print(pipeline.summary)
    return 0


def _parse(arguments: Sequence[str]) -> tuple[Any, Any]:
    try:
        with redirect_stderr(said := io.StringIO()):  # Snakemake announces the profile
            return cli.parse_args(list(arguments))
    except SystemExit as stop:
        if not stop.code:  # --help or --version
            raise
        problem = said.getvalue().strip().rpartition("error: ")[2]
        raise InputError(f"Snakemake: {problem}. See `snakemake --help`.") from None


if __name__ == "__main__":
    with one_message():
        sys.exit(launch(Run.load(Path(sys.argv[1])), sys.argv[2:]))
