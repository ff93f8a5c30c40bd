"""A cluster's own settings, which no result depends on."""

import os
from pathlib import Path

from ringfisher.inputs.yaml_file import read_yaml
from ringfisher.locations import WORKFLOW_ROOT
from ringfisher.settings.section import Positive, Section, validate


class Site(Section):
    account: str | None = None
    cpu_partition: str | None = None
    gpu_partition: str | None = None
    gpus: bool = True
    gpu_type: str | None = None
    memory_scale: Positive = 1.0
    time_scale: Positive = 1.0
    controller_hours: Positive = 24.0


def load_site() -> Site:
    """From the file that RINGFISHER_SITE names, or else profiles/slurm/site.yaml."""
    path = Path(os.environ.get("RINGFISHER_SITE") or WORKFLOW_ROOT / "profiles/slurm/site.yaml")
    return validate(Site, read_yaml(path), str(path))
