"""Whatever goes wrong, running again gives the results of an undisturbed run."""

import fcntl
import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from ringfisher.io.storage.chunks import read_chunk
from ringfisher.io.storage.keys import recorded_key
from ringfisher.locations import PACKAGE, WORKFLOW_ROOT
from tests.slurm.jobs import memory_mb, minutes, wait_for
from tests.slurm.project import STORE, finish

pytestmark = pytest.mark.slurm


@pytest.mark.long
def test_scancel_of_a_chunk_job(project):
    project.nearly_finished()
    run = project.start_run(STORE)
    project.freeze_stage()
    subprocess.run(["scancel", project.jobs("transfer")[0]["JobId"]], check=True)
    assert "ended as CANCELLED" in finish(run)
    assert project.states("transfer") == ["CANCELLED", "COMPLETED"]
    project.assert_undisturbed()


def test_a_memory_kill_is_retried_with_more(project):
    project.site(gpus=False, memory_scale=0.3)
    (chunk,) = project.nearly_finished()
    # SLURM logs the kill in two wordings, and a race decides which of them reach the file.
    killed = re.compile("exceeded (job )?memory limit", re.I)
    assert killed.search(project.run(chunk.relative_to(project.output)))
    first, second, *_ = project.jobs()
    assert killed.search(Path(first["StdOut"]).read_text())
    assert memory_mb(second) == pytest.approx(2 * memory_mb(first), abs=1)
    assert minutes(second) > minutes(first)
    project.site()
    project.run(STORE)
    project.assert_undisturbed()


def test_sigkill_during_a_write(project):
    (chunk,) = project.nearly_finished()
    run = project.start_run(STORE, "--retries", "0", "--keep-incomplete")
    writer = project.freeze_stage()
    # The kernel itself sends the signal, as the first bytes reach any file in the folder.
    watch = os.open(chunk.parent, os.O_RDONLY)
    fcntl.fcntl(watch, fcntl.F_SETOWN, writer.pid)
    fcntl.fcntl(watch, fcntl.F_SETSIG, signal.SIGKILL)
    fcntl.fcntl(watch, fcntl.F_NOTIFY, fcntl.DN_MODIFY)
    writer.resume()
    finish(run, succeeds=False)
    os.close(watch)

    (partial,) = chunk.parent.glob(".partial-*")
    whole = project.reference / chunk.relative_to(project.output)
    assert 0 < partial.stat().st_size < whole.stat().st_size
    assert not chunk.exists()
    project.run(STORE)
    project.assert_undisturbed()


@pytest.mark.long
def test_controller_killed_while_its_job_lives_on(project):
    (chunk,) = project.nearly_finished()
    first = project.start_run(STORE)
    orphan = project.freeze_stage()
    first.kill()
    first.wait()

    project.run(STORE)
    assert project.states("transfer") == ["RUNNING", "COMPLETED"]
    project.assert_undisturbed()

    # The orphan now writes over its replacement's chunk.
    replaced = chunk.stat().st_ino
    orphan.resume()
    project.wait_for_empty_queue()
    assert chunk.stat().st_ino != replaced
    project.run(STORE)
    assert len(project.jobs("gather")) == 2
    project.assert_undisturbed()


@pytest.mark.long
def test_a_deleted_chunk_is_put_back(project):
    project.copy_reference()
    lost, *others = project.chunks()
    times = [chunk.stat().st_mtime_ns for chunk in others]
    lost.unlink()
    project.run("--omit-from", "table", "figure")
    assert read_chunk(lost, recorded_key(lost.parent, lost.name))
    assert [chunk.stat().st_mtime_ns for chunk in others] == times
    project.assert_undisturbed()


@pytest.mark.long
def test_corrupt_chunks_are_made_again_or_refused_by_name(project):
    project.nearly_finished(missing=0)
    truncated, flipped, foreign, other, *_ = project.chunks()
    truncated.write_bytes(truncated.read_bytes()[:-100])
    content = bytearray(flipped.read_bytes())
    values = read_chunk(flipped, recorded_key(flipped.parent, flipped.name))["transfer"]
    content[content.index(values.tobytes())] ^= 1
    flipped.write_bytes(content)
    shutil.copy(other, foreign)

    # Two have lost their keys, and are made again. Only reading the third shows its damage.
    text = project.run(STORE, "--retries", "0", succeeds=False)
    assert f"{flipped} is truncated or corrupt" in text
    assert not (project.output / STORE).exists()
    project.run(STORE)
    project.assert_undisturbed()


@pytest.fixture
def small_disk(project):
    project.output.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=64m", "tmpfs", project.output], check=True)
    yield
    subprocess.run(["umount", "--lazy", project.output], check=True)


@pytest.mark.long
def test_a_disk_that_fills_during_a_job(project, small_disk):
    (chunk,) = project.nearly_finished()
    run = project.start_run(STORE, "--retries", "0")
    writer = project.freeze_stage()
    filler = project.output / "filler"

    def fill():
        with pytest.raises(OSError, match="No space"), filler.open("ab") as file:
            file.write(bytes(64 * 2**20))

    fill()
    writer.resume()
    finish(run, succeeds=False)
    assert not chunk.exists()
    assert not list(chunk.parent.glob(".partial-*"))
    fill()
    assert "No space left on device" in project.run(STORE, succeeds=False)

    filler.unlink()
    project.run(STORE)
    project.assert_undisturbed()


@pytest.mark.long
def test_a_second_run_on_the_same_folder_is_refused(project):
    project.nearly_finished()
    first = project.start_run(STORE)
    writer = project.freeze_stage()
    refusal = f"Another run is using {project.output} (process {first.pid} on"
    assert refusal in project.run(STORE, succeeds=False)
    assert refusal in finish(project.start("submit", project.config), succeeds=False)
    writer.resume()
    finish(first)
    assert project.states() == ["COMPLETED", "COMPLETED"]
    project.assert_undisturbed()


@pytest.mark.parametrize(
    "file", ["src/ringfisher/fisher/projector.py", "workflow/rules/common.smk"]
)
def test_code_that_changes_while_a_job_is_queued_is_refused(project, monkeypatch, file):
    clone = project.root / "clone"
    shutil.copytree(PACKAGE, clone / "src/ringfisher")
    shutil.copytree(WORKFLOW_ROOT / "workflow", clone / "workflow")
    for name in ("Snakefile", "profiles", "envs"):
        (clone / name).symlink_to(WORKFLOW_ROOT / name)
    monkeypatch.setenv("PYTHONPATH", str(clone / "src"))
    (chunk,) = project.nearly_finished()
    run = project.start_run(
        STORE, "--retries", "0", "--set-resources", "transfer:slurm_extra=--hold"
    )
    wait_for(lambda: "because of JobHeldUser" in run.log.read_text())
    with (clone / file).open("a") as source:
        source.write("EDITED = 1\n")
    subprocess.run(["scontrol", "release", project.jobs()[0]["JobId"]], check=True)
    assert re.search(rf"{Path(file).stem}\S* has changed since", finish(run, succeeds=False))
    assert not chunk.exists()
