"""Progress bars, for the steps that turn out to be long."""

from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

T = TypeVar("T")


def progress(items: Iterable[T], what: str, total: int | None = None) -> Iterable[T]:
    # Slow to redraw, because in a job's log every redraw stays.
    return tqdm(items, desc=what, total=total, delay=3, mininterval=2, leave=False)
