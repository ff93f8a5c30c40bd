"""Download the source's picture."""

from ringfisher.errors import InputError
from ringfisher.io.readers.download import fetch
from ringfisher.io.readers.image import read_image
from ringfisher.io.storage.atomic import atomically
from ringfisher.pipeline.stages.task import Task


def run(task: Task, url: str, checksum: str | None) -> None:
    with atomically(task.paths[0]) as partial:
        fetch(url, partial, checksum)
        try:
            read_image(partial)  # an error page must not be kept as the picture
        except InputError as error:
            raise InputError(str(error).replace(str(partial), url)) from None
