"""What a job asks a scheduler for."""

import math
from dataclasses import dataclass

from ringfisher.inputs.site import Site
from ringfisher.workflow.costs import Cost

# Host memory for CUDA's libraries and context. An allowance: no GPU has been measured.
CUDA_MB = 2000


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
