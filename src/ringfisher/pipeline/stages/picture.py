"""Read or generate the source's picture, and prepare it."""

from pathlib import Path

from ringfisher.io.settings.source import Picture
from ringfisher.io.storage.chunks import write_chunk
from ringfisher.model.source.picture import source_picture
from ringfisher.pipeline.stages.task import Task


def run(task: Task, picture: Picture, size: int | None) -> None:
    file = picture.image if isinstance(picture.image, Path) else None
    if picture.url:
        file = task.input("download").paths[0]
    write_chunk(task.paths[0], task.job.key, {"picture": source_picture(picture, file, size)})
