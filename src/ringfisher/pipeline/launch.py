"""Starting Snakemake on the bundled workflow, from any folder."""

import os
import sys
from collections.abc import Sequence

from ringfisher.errors import InputError
from ringfisher.locations import WORKFLOW_ROOT
from ringfisher.pipeline.folder import for_slurm
from ringfisher.pipeline.run import Run
from ringfisher.pipeline.snakefile import RUN_VARIABLE

# Snakemake options that `ringfisher` sets in its own way.
OURS = ("--config", "-C", "--configfile", "--configfiles", "--directory", "-d")


def snakemake_call(
    run: Run, arguments: Sequence[str], profile: str = "local"
) -> tuple[list[str], dict[str, str]]:
    """Saves `run`, and returns the command and the environment that carry it out.

    Snakemake works in the output folder, so its records stay with the results. `--profile slurm`
    or `--profile local` among `arguments` means the bundled profile.
    """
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
    directory = run.config.output if profile == "local" else for_slurm(run.config.output)
    if profile in ("local", "slurm"):
        profile = str(WORKFLOW_ROOT / "profiles" / profile)
    run.save()
    command = [sys.executable, "-P", "-m", "snakemake", *rest]
    command += ["--snakefile", str(WORKFLOW_ROOT / "Snakefile"), "--profile", profile]
    command += ["--directory", str(directory)]
    return command, os.environ | {RUN_VARIABLE: str(run.path)}
