import hashlib

import pytest

from ringfisher.errors import InputError
from ringfisher.pipeline.launch import jobs_of
from ringfisher.pipeline.run import Run
from tests.in_process import run_job
from tests.pipeline.samples import galaxy_png, tiny

PICTURE = galaxy_png()
CHECKSUM = hashlib.sha256(PICTURE).hexdigest()


@pytest.fixture
def download(web, tmp_path):
    web.pages |= {
        "/NGC 6217 é.png": PICTURE,
        "/cut.png": PICTURE[:500],
        "/login.png": b"<!DOCTYPE html><html><body>Please sign in</body></html>",
    }
    web.lengths["/cut.png"] = len(PICTURE)

    def fetch(path, sha256=None):
        run = Run.check(tiny(tmp_path, source={"image": web.url + path, "sha256": sha256}))
        run_job(job := jobs_of(run).of("fetch", {}))
        return (run.config.output / job.outputs[0]).read_bytes()

    return fetch


@pytest.mark.parametrize("path", ["/NGC 6217 é.png", "/NGC%206217%20%C3%A9.png"])
@pytest.mark.parametrize("checksum", [None, CHECKSUM, CHECKSUM.upper()])
def test_the_picture_arrives_whole(download, path, checksum):
    assert download(path, checksum) == PICTURE


@pytest.mark.parametrize(
    ("path", "checksum", "cause"),
    [
        ("/NGC 6217 é.png", "0" * 64, f"has the checksum {CHECKSUM}.*source.sha256"),
        ("/absent.png", None, "404.*source.image"),
        ("/cut.png", None, "cut short"),
        ("/login.png", None, "an HTML page"),
    ],
)
def test_a_bad_download_is_explained_and_not_kept(download, web, tmp_path, path, checksum, cause):
    with pytest.raises(InputError, match=cause) as failure:
        download(path, checksum)
    assert str(failure.value).startswith(web.url + path)
    assert not list((tmp_path / "results/inputs").iterdir())


def test_a_local_picture_is_held_to_its_checksum(tmp_path):
    run = Run.check(tiny(tmp_path, source={"sha256": CHECKSUM}))
    assert list(run.checksums.values()) == [CHECKSUM]
    with pytest.raises(InputError, match=f"galaxy.png has the checksum {CHECKSUM}"):
        Run.check(tiny(tmp_path, source={"sha256": "0" * 64}))
