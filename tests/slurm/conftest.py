import fcntl
import os
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from tests.slurm.project import TINY, Project


@pytest.fixture(scope="session")
def reference(tmp_path_factory):
    """The tiny configuration run locally, once for all of pytest's workers."""
    if given := os.environ.get("REFERENCE_RUN"):
        return Path(given)
    shared = tmp_path_factory.getbasetemp()
    shared = shared.parent if "PYTEST_XDIST_WORKER" in os.environ else shared
    output = shared / "reference"
    with (shared / "reference.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        command = [sys.executable, "-m", "ringfisher", "run", TINY, "-o", output]
        subprocess.run(command, check=True)
    return output


@pytest.fixture
def project(tmp_path, reference, monkeypatch):
    monkeypatch.setenv("RINGFISHER_SITE", str(tmp_path / "site.yaml"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    project = Project(tmp_path, reference)
    yield project
    project.close()


@pytest.fixture
def stand_in(project, monkeypatch):
    """Puts a script in the place of one of SLURM's commands."""

    def install(name, script):
        (project.root / name).write_text(f"#!/bin/sh\n{script}\n")
        (project.root / name).chmod(0o755)

    monkeypatch.setenv("PATH", f"{project.root}{os.pathsep}{os.environ['PATH']}")
    return install


@pytest.fixture
def picture_server():
    """Serves one picture on loopback at its `url`."""
    axis = np.linspace(-3, 3, 32)
    picture = BytesIO()
    Image.fromarray(np.uint8(255 * np.exp(-(axis**2) - axis[:, None] ** 2))).save(picture, "png")

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(picture.getvalue())

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url = f"http://127.0.0.1:{server.server_port}/source.png"
        threading.Thread(target=server.serve_forever).start()
        yield server
        server.shutdown()
