"""What SLURM says about the jobs of one test."""

import re
import subprocess
import time

# Long enough for a busy machine. A test that passes never waits it out.
PATIENCE_SECONDS = 1200
ACTIVE = ("PENDING", "RUNNING", "COMPLETING", "REQUEUED")


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.1)
    return value


def jobs_under(folder):
    """The fields of each job that logs within `folder`, oldest first. Tests share the cluster."""
    text = subprocess.check_output(["scontrol", "--oneliner", "show", "job"], text=True)
    lines = [line for line in text.splitlines() if f"StdOut={folder}/" in line]
    jobs = [dict(re.findall(r"(\S+?)=(\S*)", line)) for line in lines]
    return sorted(jobs, key=lambda job: int(job["JobId"]))


def stage(job):
    """The stage of a job that Snakemake submitted, or the part that a submitit job plays."""
    if "Comment" in job:
        return job["Comment"].split("_")[1]
    return job["JobName"].removeprefix("ringfisher-")


def gpus(job):
    return job.get("TresPerJob") or job.get("TresPerNode")


def memory_mb(job):
    return int(job["MinMemoryNode"][:-1]) * {"M": 1, "G": 1024}[job["MinMemoryNode"][-1]]


def minutes(job):
    hours, rest, _ = map(int, job["TimeLimit"].split(":"))
    return 60 * hours + rest
