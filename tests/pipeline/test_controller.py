import os
import shutil
import signal
import subprocess
import sys

# In Snakemake's place, a process that outlasts an interrupt, as Snakemake does when asleep.
SLOW = """
import signal, sys, time
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])  # a handler would race with print
time.sleep(0.5)  # for the controller to reach its wait
print("ready", flush=True)
signal.sigwait([signal.SIGINT])
print("interrupted", flush=True)
sys.stdin.read()
"""
CONTROLLER = f"""
import sys
from ringfisher.pipeline.slurm.controller import Controller
Controller([sys.executable, "-c", {SLOW!r}])()
"""


def test_a_controller_killed_while_it_stops_has_already_said_why(monkeypatch, tmp_path):
    monkeypatch.setenv("SLURM_JOB_ID", "1")
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    (tmp_path / "squeue").symlink_to(shutil.which("true"))  # an empty queue
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", CONTROLLER], text=True, **pipes) as controller:
        assert controller.stdout.readline() == "ready\n"
        controller.send_signal(signal.SIGTERM)
        assert controller.stdout.readline() == "interrupted\n"
        controller.kill()
        assert "the controller was stopped" in controller.communicate()[1]
