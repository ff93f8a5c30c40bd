"""The FITS files that a COOLEST document points to."""

import posixpath
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ringfisher.errors import InputError
from ringfisher.io.readers.coolest.document import Node
from ringfisher.io.readers.packing import Member, Readable
from ringfisher.io.readers.planes import Layer, dimensions, read_layer

MAX_POINTS = 2_000_000


def has_file(grid: Node) -> bool:
    return bool(grid["fits_file"]["path"])


def grids_in(node: Node) -> Iterator[Node]:
    """Every grid at or below `node` that names a file."""
    waiting = [node]  # a document can be nested more deeply than Python recurses
    while waiting:
        node = waiting.pop()
        if not (isinstance(node.value, dict) and "fits_file" in node.value):
            waiting += reversed(node.children())
        elif has_file(node):
            yield node


def file_of(grid: Node) -> Readable:
    """The file that a grid names. A model in an archive can name only the archive's own files."""
    name = grid["fits_file"]["path"]
    written = name.text().replace("\\", "/")
    # An absolute path is often its author's, for a file that now lies beside the model.
    absolute = written.startswith("/") or written[1:3] == ":/"
    for path in (written, posixpath.basename(written)) if absolute else (written,):
        if isinstance(grid.file, Member):
            inside = posixpath.normpath(posixpath.join(posixpath.dirname(grid.file.path), path))
            if inside in grid.packed:
                return grid.packed[inside]
        else:
            with suppress(OSError):
                if (grid.file.parent / path).is_file():
                    return (grid.file.parent / path).resolve()
    raise name.error(
        f"names {written[:200]!r}, which is missing. Put it beside the model, or correct the path."
    )


def read_grid(grid: Node, use: str) -> Layer:
    """The pixels `[y, x]` of a regular grid, for a `use` that `read_layer` knows."""
    layer = read_layer(file_of(grid), None, use)
    path, values = layer.origin, layer.values
    stated = [int(grid[key].number()) if grid[key] else 0 for key in ("num_pix_y", "num_pix_x")]
    # In either order, since COOLEST's own code swaps the two for a grid that is not square.
    if all(stated) and sorted(stated) != sorted(values.shape):
        raise grid.error(
            f"states {dimensions(tuple(stated))} pixels, but {path} has "
            f"{dimensions(values.shape)}. Give the file that the model was made with."
        )
    return layer


def edges(grid: Node) -> np.ndarray:
    """`[(x, y), (first, last)]` outer pixel edges in arcsec, or zeros where none are stated."""
    result = np.zeros((2, 2))
    for row, key in enumerate(("field_of_view_x", "field_of_view_y")):
        numbers = [edge.number() for edge in grid[key]] or [0, 0]
        if len(numbers) != 2:
            raise grid[key].error(f"has {len(numbers)} numbers. Give the two outer edges.")
        result[row] = numbers
    return result


def cell_sides(grid: Node, shape: tuple[int, ...]) -> np.ndarray:
    """`[(x, y)]` arcsec, for pixels of this `[y, x]` shape."""
    return np.ptp(edges(grid), axis=1) / shape[::-1]


def read_points(grid: Node) -> np.ndarray:
    """`[point, (x, y, z)]` of an irregular grid."""
    from ringfisher.io.readers.fits import open_hdus

    with open_hdus(file_of(grid)) as hdus:
        table = next((hdu for hdu in hdus if hasattr(hdu, "columns")), None)
        if table is None or len(table.columns) < 3:
            raise InputError("an irregular grid needs a table of x, y and z. Export it again.")
        if table.header["NAXIS2"] > MAX_POINTS:
            raise InputError(f"it has over {MAX_POINTS:,} points. Export it as a regular grid.")
        names = [name.lower() for name in table.columns.names]
        order = [names.index(name) for name in "xyz"] if set("xyz") <= set(names) else range(3)
        points = np.column_stack([np.ravel(table.data.field(n)) for n in order]).astype(float)
        if not np.isfinite(points).all():
            raise InputError("some of its points are NaN or infinite. Remove them.")
        stated = grid["num_pix"].value
        if stated and stated != len(points):
            raise InputError(
                f"it has {len(points)} points, but {grid.file.name} states {stated}. "
                "Give the file that the model was made with."
            )
        return points
