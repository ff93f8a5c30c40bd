"""Talking to SLURM."""

import os
import re
import shutil
import subprocess
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ringfisher.errors import RingfisherError, StorageError
from ringfisher.pipeline.folder import for_slurm
from ringfisher.pipeline.requests import Request

# submitit is signalled this long before a job's time limit.
NOTICE_MINUTES = 2
# How often a job that can be checkpointed is requeued at its time limit.
REQUEUES = 10
# For an answer from SLURM's own controller.
PATIENCE_SECONDS = 120
SITE_ADVICE = "Check site.yaml, or the file that RINGFISHER_SITE names."
# The reasons for waiting that no passing of time will lift.
HOPELESS = re.compile(
    r"Partition(Time|Node)Limit|PartitionConfig|BadConstraints|DependencyNever|Invalid|NotAllowed"
    r"|Max\w+Per(Job|Node|Limit)|MaxWallDuration|(QOS|Assoc)Min|JobHeldAdmin|JobHoldMaxRequeue|held"
)
ENDED = {"COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "OUT_OF_MEMORY", "NODE_FAIL", "PREEMPTED"}
ENDED |= {"BOOT_FAIL", "DEADLINE", "SPECIAL_EXIT", "REVOKED"}


class ClusterError(RingfisherError):
    """SLURM is absent, or refused a job, or a job failed."""


@dataclass(frozen=True)
class Submitted:
    job_id: str
    log: Path


def require_slurm() -> None:
    for command in ("sbatch", "srun", "squeue", "sinfo"):
        if not shutil.which(command):
            raise ClusterError(
                f"SLURM's {command} is not on the PATH, so nothing was submitted. Use a cluster's "
                "login node, or `ringfisher run` to compute on this machine."
            )


def submit(call: Callable[[], None], output: Path, request: Request) -> Submitted:
    """One job of one core, which SLURM may requeue."""
    import submitit  # which only the controller needs
    from submitit.core.utils import FailedJobError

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
        raise ClusterError(f"SLURM refused the job ({reason}). {SITE_ADVICE}") from None
    except OSError as error:
        raise StorageError(
            f"{logs} cannot be written ({error.strerror}). Free some space."
        ) from None
    return Submitted(job.job_id, job.paths.stdout)


def states(*selection: str) -> dict[str, tuple[str, str]]:
    """The state and the reason of each job that SLURM remembers. sacct would need accounting."""
    options = ("--me", "--all", "--states=all", "--noheader", "--format=%i|%T|%r")
    rows = (line.split("|", 2) for line in ask("squeue", *options, *selection).splitlines())
    return {row[0]: (row[1], row[2]) for row in rows if len(row) == 3}


def gpu_options(resources: Any) -> list[str]:
    """sbatch's, for a mapping with the fields of a `Request`."""
    count, model, gres = (resources.get(name) for name in ("gpu", "gpu_model", "gres"))
    gpus = f"--gpus={model}:{count or 1}" if model else count and f"--gpus={count}"
    return [option for option in (gres and f"--gres={gres}", gpus) if option]


def cancel(selection: Sequence[str]) -> None:
    """Job ids, or scancel's options."""
    ask("scancel", "--quiet", *selection)


def cancel_named(prefix: str) -> None:
    """Each of this user's jobs whose name begins so."""
    names = ask("squeue", "--me", "--all", "--noheader", "--format=%j").splitlines()
    for name in {name for name in names if name.startswith(prefix)}:
        cancel(["--me", f"--name={name}"])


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


def ask(*command: str) -> str:
    try:
        reply = subprocess.run(
            command, capture_output=True, text=True, check=False, timeout=PATIENCE_SECONDS
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise ClusterError(f"{command[0]} gave no answer ({error})") from None
    if reply.returncode:
        raise ClusterError(" ".join(reply.stderr.split()) or f"{command[0]} failed")
    return reply.stdout
