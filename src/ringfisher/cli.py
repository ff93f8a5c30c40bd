"""The `ringfisher` command."""

import argparse
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from ringfisher.errors import InputError, RingfisherError
from ringfisher.io.readers.config import load_config
from ringfisher.locations import WORKFLOW_ROOT
from ringfisher.pipeline.run import Run

STYLE = WORKFLOW_ROOT / "workflow/report/style.css"
COMMANDS = {
    "plan": "print the jobs, peak memory and disk of a run, and run nothing",
    "run": "run the workflow; what follows -- goes to Snakemake",
    "submit": "run the workflow on SLURM, with its controller as a job too",
    "report": "write report.html for a finished run",
}


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    split = words.index("--") if "--" in words else len(words)
    options = _parser().parse_args(words[:split])
    try:
        return _execute(options, words[split + 1 :])
    except RingfisherError as error:
        print(f"ringfisher: {error}", file=sys.stderr)
        return 1


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "ringfisher",
        description="How much of a dark-matter signal in a strong lens survives marginalisation.",
    )
    parser.add_argument("--version", action="version", version=version("ringfisher"))
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    init = commands.add_parser("init", help="write a commented configuration")
    init.add_argument("config", nargs="?", default="config.yaml", help="default: config.yaml")
    for name, text in COMMANDS.items():
        command = commands.add_parser(name, help=text, description=text)
        command.add_argument("config", nargs="?", help="default: config.yaml, or else the defaults")
        command.add_argument("-o", "--output", metavar="DIR", help="overrides the key `output`")
        if name == "run":
            command.add_argument(
                "-v", "--verbose", action="store_true", help="show Snakemake's output"
            )
    return parser


def _execute(options: argparse.Namespace, passed_on: list[str]) -> int:
    if options.command == "init":
        _init(Path(options.config).expanduser())
        return 0
    file = options.config or ("config.yaml" if Path("config.yaml").exists() else None)
    run = Run.check(load_config(file, **{"output": options.output} if options.output else {}))
    # Snakemake takes a second to load, which a mistake in the settings need not wait for.
    from ringfisher.pipeline.launch import jobs_of, launch, snakemake_arguments
    from ringfisher.pipeline.status import Results, preview

    if options.command == "plan":
        print(preview(jobs_of(run)))
        return 0
    if options.command == "submit":
        from ringfisher.pipeline.controller import submit_controller

        job = submit_controller(run, passed_on)
        print(f"Submitted the controller as SLURM job {job.job_id}. Its log is {job.log}")
        return 0
    if options.command == "report":
        Results(jobs_of(run)).require_finished()
        # Relative to the output folder, because Snakemake would expand a $ in its name.
        passed_on = ["--report", "report.html", "--report-stylesheet", str(STYLE), *passed_on]
    return launch(run, snakemake_arguments(run, passed_on), getattr(options, "verbose", False))


def _init(path: Path) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as file:
            file.write((WORKFLOW_ROOT / "config.yaml").read_bytes())
    except OSError as error:
        raise InputError(f"{path} was not written ({error.strerror}). Give another name.") from None
    print(f"Wrote {path}. Edit it, then pass it to `ringfisher plan` and `ringfisher run`.")
