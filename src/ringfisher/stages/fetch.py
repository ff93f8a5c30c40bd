"""Download the source's picture."""

from ringfisher.errors import InputError
from ringfisher.inputs.fetch import fetch
from ringfisher.inputs.image import read_image
from ringfisher.stages.task import Task
from ringfisher.storage.atomic import atomically


def run(task: Task, url: str, checksum: str | None) -> None:
    with atomically(task.paths[0]) as partial:
        fetch(url, partial, checksum)
        try:
            read_image(partial)  # an error page must not be kept as the picture
        except InputError as error:
            raise InputError(str(error).replace(str(partial), url)) from None
