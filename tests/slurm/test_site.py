"""A site that is described wrongly, or that differs from the usual one."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.slurm.jobs import PATIENCE_SECONDS, gpus
from tests.slurm.project import STORE, finish

pytestmark = pytest.mark.slurm


@pytest.mark.long
def test_a_harsh_site(reference):
    """It needs a cluster of its own."""
    here = Path(__file__).parent
    harsh = {
        "MIN_JOB_AGE": "2",
        "MORE_CONF": "MaxArraySize=0\nPreemptType=preempt/partition_prio\nPreemptMode=CANCEL\n"
        "PartitionName=urgent Nodes=ALL PriorityTier=9",
        "REFERENCE_RUN": str(reference),
    }
    command = [here / "with-cluster", sys.executable, "-m", "pytest", here / "harsh_site.py"]
    temporary = ["--basetemp", reference.with_name("harsh")]
    subprocess.run(
        [*command, *temporary], env=os.environ | harsh, check=True, timeout=PATIENCE_SECONDS
    )


@pytest.mark.parametrize(
    ("site", "message"),
    [
        ({"account": "lensnig"}, "You have no account 'lensnig', only lensing"),
        ({"gpu_account": "other"}, "You have no account 'other'"),
        ({"gpu_partition": "absent"}, "nvalid partition"),
        ({"gpu_type": "a100"}, "--gpus=a100:1"),
        ({"memory_scale": 100}, "--mem="),
        ({"gpu_partition": "brief", "time_scale": 10}, "time limit"),
    ],
)
def test_a_wrong_site_stops_the_run_before_any_job(project, stand_in, site, message):
    stand_in("sacctmgr", "echo lensing")  # this cluster has no accounting
    project.site(**site)
    (line,) = project.run(succeeds=False).splitlines()
    assert line.startswith("ringfisher: ") and message in line and "site.yaml" in line
    assert not project.jobs()


@pytest.mark.parametrize("option", ["gpus", pytest.param("gres", marks=pytest.mark.long)])
def test_a_gpu_type_with_a_hyphen_and_an_account_of_its_own(project, option):
    project.site(gpu_type="v100-32", gpu_option=option, gpu_account="fast")
    project.nearly_finished()
    project.run(STORE)
    (transfer,), (gather,) = project.jobs("transfer"), project.jobs("gather")
    assert (gpus(transfer), transfer["Account"]) == ("gres:gpu:v100-32:1", "fast")
    assert ("TresPerNode" in transfer) == (option == "gres")
    assert (gpus(gather), gather["Account"]) == (None, "lensing")
    project.assert_undisturbed()


def test_a_group_that_is_too_long_for_its_partition_is_not_waited_for(project):
    project.site(gpu_partition="brief")  # which has time for one job of the group
    project.nearly_finished(missing=3)
    assert "could never start (PartitionTimeLimit)" in project.run(
        STORE, "--retries", "0", succeeds=False
    )
    assert project.states() == ["CANCELLED"]


def test_a_group_that_sbatch_or_the_plugin_refuses_shows_why(project, stand_in):
    project.nearly_finished(missing=2)
    once = (STORE, "--retries", "0")
    text = project.run(*once, "--set-resources", "transfer:nodes=0", succeeds=False)
    assert "'nodes' must be an integer" in text
    stand_in("sbatch", '[ "$1" = --test-only ] || { echo Over your quota >&2; exit 1; }')
    assert "Over your quota" in project.run(*once, succeeds=False)


@pytest.mark.long
def test_no_job_is_lost_while_squeue_fails(project, stand_in):
    real = subprocess.check_output(["which", "squeue"], text=True).strip()
    count = project.root / "count"
    stand_in("squeue", f'echo >>{count}; [ $(wc -l <{count}) -gt 6 ] && exec {real} "$@"')
    project.nearly_finished(missing=0)
    project.run(STORE)
    assert len(count.read_text()) > 6
    project.assert_undisturbed()


def test_check_tries_the_site(project):
    assert "SLURM accepts --account=lensing --partition=gpu" in finish(project.start("check"))
