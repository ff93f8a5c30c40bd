"""Talking to SLURM."""

import os
import shutil
import subprocess
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import submitit
from submitit.core.utils import FailedJobError

from ringfisher.errors import RingfisherError, StorageError
from ringfisher.pipeline.folder import for_slurm
from ringfisher.pipeline.requests import Request

# submitit is signalled this long before a job's time limit.
NOTICE_MINUTES = 2
# How often a job that can be checkpointed is requeued at its time limit.
REQUEUES = 10


class ClusterError(RingfisherError):
    """SLURM is absent, or refused a job, or a job failed."""


@dataclass(frozen=True)
class Submitted:
    job_id: str
    log: Path


def require_slurm() -> None:
    for command in ("sbatch", "srun", "squeue"):
        if not shutil.which(command):
            raise ClusterError(
                f"SLURM's {command} is not on the PATH, so nothing was submitted. Use a cluster's "
                "login node, or `ringfisher run` to compute on this machine."
            )


def submit(call: Callable[[], None], output: Path, request: Request) -> Submitted:
    """One job of one core, which SLURM may requeue."""
    # Not AutoExecutor, which runs locally where it finds no SLURM.
    logs = for_slurm(output) / "logs" / "controller"
    executor = submitit.SlurmExecutor(logs, max_num_timeout=REQUEUES)
    executor.update_parameters(
        job_name="ringfisher-controller",
        account=request.slurm_account,
        partition=request.slurm_partition,
        time=request.runtime + NOTICE_MINUTES,
        signal_delay_s=60 * NOTICE_MINUTES,
        ntasks_per_node=1,
        cpus_per_task=1,
        wckey=None,
        stderr_to_stdout=True,
        additional_parameters={"requeue": True, "mem": request.mem_mb},
    )
    try:
        with outside_job():
            job = executor.submit(call)
    except FailedJobError as error:
        reason = " ".join(str(error).split())
        raise ClusterError(
            f"SLURM refused the job ({reason}). Check the account, partitions and GPUs in "
            "site.yaml, or in the file that RINGFISHER_SITE names."
        ) from None
    except OSError as error:
        raise StorageError(
            f"{logs} cannot be written ({error.strerror}). Free some space."
        ) from None
    return Submitted(job.job_id, job.paths.stdout)


def queued() -> set[str]:
    """The user's unfinished jobs and arrays. submitit would ask sacct, which needs accounting."""
    return set(_ask("squeue", "--me", "--all", "--noheader", "--format=%F").split())


def cancel(job_ids: Sequence[str]) -> None:
    _ask("scancel", "--quiet", *job_ids)


@contextmanager
def outside_job() -> Iterator[None]:
    """Hide the job that this process is in, whose sizes would pass to the jobs it submits.

    submitit's clean_env also hides SLURM_CONF and the user's own SBATCH_ defaults.
    """
    hidden = {
        name: os.environ.pop(name)
        for name in list(os.environ)
        if name.startswith(("SLURM_", "SLURMD_", "SRUN_", "SUBMITIT_")) and name != "SLURM_CONF"
    }
    try:
        yield
    finally:
        os.environ |= hidden


def _ask(*command: str) -> str:
    reply = subprocess.run(command, capture_output=True, text=True, check=False)
    if reply.returncode:
        raise ClusterError(f"{command[0]} failed ({reply.stderr.strip()}). Try again later.")
    return reply.stdout
