"""Asking SLURM whether it would take a run's jobs, before any is submitted."""

import getpass
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict

from ringfisher.pipeline.costs import Cost
from ringfisher.pipeline.requests import Request, Site
from ringfisher.pipeline.slurm import scheduler
from ringfisher.pipeline.slurm.scheduler import SITE_ADVICE, ClusterError


def check_site(site: Site, costs: Iterable[Cost], *others: Request) -> list[str]:
    """Tries the largest and the longest job, with and without a GPU, and returns what it tried."""
    scheduler.require_slurm()
    costs, trials = list(costs), [(request, 1) for request in others]
    for heavy in (False, True):
        if alike := [cost for cost in costs if cost.heavy == heavy]:
            extremes = max(alike, key=lambda c: c.memory_mb), max(alike, key=lambda c: c.seconds)
            trials += [(Request.of(cost, site), cost.threads) for cost in extremes]
    _check_accounts({request.slurm_account for request, _ in trials if request.slurm_account})
    return [_try(*trial) for trial in dict.fromkeys(trials)]


def _check_accounts(wanted: set[str]) -> None:
    """Where accounting does not enforce them, sbatch takes any name and charges nobody's."""
    known: list[str] = []
    with suppress(ClusterError):  # a cluster without accounting
        query = ("-n", "-P", "-s", "list", "user", getpass.getuser(), "format=account")
        known = scheduler.ask("sacctmgr", *query).lower().split() if wanted else []
    for account in wanted if known else ():
        if account.lower() not in known:
            yours = ", ".join(sorted(set(known)))
            raise ClusterError(f"You have no account '{account}', only {yours}. {SITE_ADVICE}")


def _try(request: Request, threads: int) -> str:
    named = {"account": request.slurm_account, "partition": request.slurm_partition}
    named |= {
        "mem": str(request.mem_mb),
        "time": str(request.runtime),
        "cpus-per-task": str(threads),
    }
    options = [f"--{name}={value}" for name, value in named.items() if value]
    options += scheduler.gpu_options(asdict(request))
    try:
        with scheduler.outside_job():
            scheduler.ask("sbatch", "--test-only", *options, "--wrap=true")
    except ClusterError as error:
        raise ClusterError(
            f"SLURM would refuse a job with {' '.join(options)} ({error}), so nothing was "
            f"submitted. {SITE_ADVICE}"
        ) from None
    return " ".join(options)
