import re

import yaml

from ringfisher.locations import WORKFLOW_ROOT


def test_the_short_jobs_of_every_stage_are_packed():
    """A stage missing from the profile would silently take one SLURM job for each of its own."""
    rules = "".join(path.read_text() for path in WORKFLOW_ROOT.glob("workflow/rules/*.smk"))
    stages = {"basis", *re.findall(r"use rule basis as (\w+)", rules)}
    profile = yaml.safe_load((WORKFLOW_ROOT / "slurm" / "config.yaml").read_text())
    assert set(profile["group-components"]) == {f"{stage}_group" for stage in stages}
