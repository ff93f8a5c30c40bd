"""Fixtures that several folders of tests share."""

import subprocess
import sys
import threading
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

import pytest

from ringfisher.locations import WORKFLOW_ROOT


def pytest_collection_modifyitems(items):
    """The walk-throughs take minutes each. If they came last, one core would wait for the other."""
    items.sort(key=lambda item: item.path.name != "test_walkthroughs.py")


class _Pages(BaseHTTPRequestHandler):
    def do_GET(self):
        path = unquote(self.path)
        self.server.requests[path] += 1
        if path not in self.server.pages:
            return self.send_error(404)
        body = self.server.pages[path]
        self.send_response(200)
        self.send_header("Content-Length", str(self.server.lengths.get(path, len(body))))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def web():
    """A loopback server at `url` that serves `pages` by path, and counts `requests`.

    An entry of `lengths` is announced in place of a page's true length.
    """
    with (
        ThreadingHTTPServer(("127.0.0.1", 0), _Pages) as server,
        pytest.MonkeyPatch.context() as env,
    ):
        env.setenv("no_proxy", "127.0.0.1")
        server.pages, server.lengths, server.requests = {}, {}, Counter()
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", folder]
    subprocess.run(build, cwd=WORKFLOW_ROOT, check=True, capture_output=True)
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--quiet"]
    subprocess.run([*install, "--target", folder / "site", *folder.glob("*.whl")], check=True)
    return folder / "site"
