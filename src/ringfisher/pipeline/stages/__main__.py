"""`python -m ringfisher.pipeline.stages RUN JOB THREADS LOG`: what every rule calls."""

import gc
import os
import sys
from pathlib import Path


def main(run_file: str, name: str, threads: str, log_file: str) -> int:
    # Before NumPy and torch load, which is when they size their thread pools.
    for variable in ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ[variable] = threads
    gc.set_threshold(50_000)  # importing torch makes a million objects, and none is garbage
    import logging

    from ringfisher.errors import RingfisherError
    from ringfisher.pipeline.plan import Plan
    from ringfisher.pipeline.run import Run
    from ringfisher.pipeline.stages.task import Task

    console = os.fdopen(os.dup(2), "w")
    with Path(log_file).open("w") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    logging.basicConfig(format="%(asctime)s %(message)s")
    logging.getLogger("ringfisher").setLevel(logging.INFO)
    # Warnings are about the science, and nobody reads the logs of jobs that succeed.
    aloud = logging.StreamHandler(console)
    aloud.setLevel(logging.WARNING)
    aloud.setFormatter(logging.Formatter("ringfisher: %(message)s"))
    logging.getLogger("ringfisher").addHandler(aloud)

    run = Run.load(Path(run_file))
    try:
        Task(run, Plan(run).jobs[name]).execute()
    except RingfisherError as error:
        logging.getLogger("ringfisher").error("%s: %s", name, error)
        return 1
    return 0


if __name__ == "__main__":
    status = main(*sys.argv[1:])
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status)  # every output is on disk, and unloading torch takes a sixth of a short job
