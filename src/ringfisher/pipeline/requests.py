"""A cluster's own settings, which no result depends on, and what a job asks it for."""

import math
import os
from dataclasses import dataclass
from pathlib import Path

from ringfisher.io.readers.config import read_yaml
from ringfisher.io.settings.section import Positive, Section, validate
from ringfisher.pipeline.costs import Cost

# Host memory for CUDA's libraries and context. An allowance: no GPU has been measured.
CUDA_MB = 2000


class Site(Section):
    account: str | None = None
    cpu_partition: str | None = None
    gpu_partition: str | None = None
    gpus: bool = True
    gpu_type: str | None = None
    memory_scale: Positive = 1.0
    time_scale: Positive = 1.0
    controller_hours: Positive = 24.0


def load_site(root: Path) -> Site:
    """From the file that RINGFISHER_SITE names, or else the one beside the Snakefile."""
    path = Path(os.environ.get("RINGFISHER_SITE") or root / "profiles/slurm/site.yaml")
    return validate(Site, read_yaml(path), str(path))


@dataclass(frozen=True)
class Request:
    mem_mb: int
    runtime: int  # minutes
    gpu: int
    gpu_model: str | None
    slurm_partition: str | None
    slurm_account: str | None

    @classmethod
    def of(cls, cost: Cost, site: Site, attempt: int = 1) -> "Request":
        """The estimate with a margin, doubled at each retry."""
        growth = 2 ** (attempt - 1)
        gpu = cost.heavy and site.gpus
        # On a cluster, Snakemake runs twice inside each job, around the stage itself.
        memory = 1.25 * cost.memory_mb + 400 + gpu * CUDA_MB
        minutes = 2 + 3 * cost.seconds / math.sqrt(cost.threads) / 60
        return cls(
            mem_mb=math.ceil(growth * site.memory_scale * memory),
            runtime=math.ceil(growth * site.time_scale * minutes),
            gpu=int(gpu),
            gpu_model=site.gpu_type if gpu else None,
            slurm_partition=site.gpu_partition if gpu else site.cpu_partition,
            slurm_account=site.account,
        )
