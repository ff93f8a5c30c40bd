"""The `ringfisher` command."""

import argparse
import os
import signal
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from ringfisher.errors import InputError, RingfisherError
from ringfisher.io.readers.config import load_config
from ringfisher.locations import WORKFLOW_ROOT
from ringfisher.pipeline.run import Run

STYLE = WORKFLOW_ROOT / "workflow/report/style.css"
TELESCOPES = ("euclid_vis", "hst_acs", "jwst_nircam", "euclid_survey", "roman_survey")
COMMANDS = {
    "plan": "print the jobs, peak memory and disk of a run, and run nothing",
    "run": "run the workflow; what follows -- goes to Snakemake",
    "submit": "run the workflow on SLURM, with its controller as a job too",
    "report": "write report.html for a finished run",
}
VERBOSE = {"plan": "say what was made of each lens apart", "run": "show Snakemake's output"}


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    split = words.index("--") if "--" in words else len(words)
    options = _parser().parse_args(words[:split])
    try:
        status = _execute(options, words[split + 1 :])
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # as `head` leaves it
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or exiting would fail too
        return 128 + signal.SIGPIPE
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
    kind = init.add_mutually_exclusive_group()
    kind.add_argument(
        "--telescope", type=_telescope, metavar="NAME", help=f"one of {', '.join(TELESCOPES)}"
    )
    kind.add_argument(
        "--example", action="store_true", help="for three mock lenses, which are written beside it"
    )
    commands.add_parser("check", help="try tiny cases and a fit on the CPU and the GPU, and SLURM")
    for name, text in COMMANDS.items():
        command = commands.add_parser(name, help=text, description=text)
        command.add_argument("config", nargs="?", help="default: config.yaml, or else the defaults")
        command.add_argument("-o", "--output", metavar="DIR", help="overrides the key `output`")
        if name in VERBOSE:
            command.add_argument("-v", "--verbose", action="store_true", help=VERBOSE[name])
    return parser


def _execute(options: argparse.Namespace, passed_on: list[str]) -> int:
    if passed_on and options.command in ("init", "check", "plan"):
        raise InputError(f"`{options.command}` does not start Snakemake. Remove what follows --.")
    if options.command == "init":
        _init(
            Path(options.config).expanduser(), "example" if options.example else options.telescope
        )
        return 0
    if options.command == "check":
        from ringfisher.check import check

        for line in check():
            print(line, flush=True)
        return 0
    file = options.config
    if file is None and Path("config.yaml").exists():
        file = "config.yaml"
    run = Run.check(
        load_config(file, **{"output": options.output} if options.output is not None else {})
    )
    # Snakemake takes a second to load, which a mistake in the settings need not wait for.
    from ringfisher.pipeline.launch import jobs_of, launch, snakemake_arguments
    from ringfisher.pipeline.status import Results, preview

    if options.command == "plan":
        print(preview(jobs_of(run), options.verbose))
        return 0
    if options.command == "submit":
        from ringfisher.pipeline.slurm.controller import submit_controller

        job = submit_controller(run, passed_on)
        print(f"Submitted the controller as SLURM job {job.job_id}. Its log is {job.log}")
        return 0
    if options.command == "report":
        Results(jobs_of(run)).require_finished()
        # Relative to the output folder, because Snakemake would expand a $ in its name.
        passed_on = ["--report", "report.html", "--report-stylesheet", str(STYLE), *passed_on]
    return launch(run, snakemake_arguments(run, passed_on), getattr(options, "verbose", False))


def _telescope(name: str) -> str:
    for known in TELESCOPES:
        if name.lower().replace("-", "_") in (known, known.split("_")[0]):
            return known
    raise argparse.ArgumentTypeError(f"choose from {', '.join(TELESCOPES)}")


def _init(path: Path, preset: str | None) -> None:
    template = f"workflow/configs/{preset}.yaml" if preset else "config.yaml"
    if preset == "example" and (path.parent / preset).exists():
        raise InputError(f"{path.parent / preset} exists already. Move it, or use another folder.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as file:
            file.write((WORKFLOW_ROOT / template).read_bytes())
        if preset == "example":
            from ringfisher.example import write_example  # which loads torch

            write_example(path.parent / preset)
    except OSError as error:
        raise InputError(f"{path} was not written ({error.strerror}). Give another name.") from None
    print(f"Wrote {path}. Edit it, then pass it to `ringfisher plan` and `ringfisher run`.")
