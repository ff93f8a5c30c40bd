"""Sparse matrices: torch's CSR layout, with 32-bit indices as its MKL and cuSPARSE kernels use.

Use `@` with a dense operand, and `product` with a sparse one: torch without MKL, as on Apple
silicon and ARM Linux, can neither multiply nor add two sparse matrices on the CPU.
"""

import warnings
from itertools import accumulate

import torch
from scipy.sparse import csr_array
from torch import Tensor

from ringfisher.errors import InputError

warnings.filterwarnings("ignore", message="Sparse CSR tensor support is in beta")


def from_parts(pointers: Tensor, columns: Tensor, values: Tensor, width: int) -> Tensor:
    if len(values) >= 2**31:
        raise InputError(
            f"A sparse matrix would have {len(values):,} entries, over the limit of 2³¹. Lower "
            "source.resolutions or detector.kernel_truncation, or crop the PSF."
        )
    shape = (len(pointers) - 1, width)
    return torch.sparse_csr_tensor(
        pointers.int(), columns.int(), values, shape, device=values.device, check_invariants=False
    )


def from_rows(row_lengths: Tensor, columns: Tensor, values: Tensor, width: int) -> Tensor:
    """A matrix from its entries in row order, and the number of them in each row."""
    pointers = torch.nn.functional.pad(row_lengths.cumsum(0), (1, 0))
    return from_parts(pointers, columns, values, width)


def with_values(matrix: Tensor, values: Tensor) -> Tensor:
    return from_parts(matrix.crow_indices(), matrix.col_indices(), values, matrix.shape[1])


def row_indices(matrix: Tensor) -> Tensor:
    """[entry] the row of each stored entry."""
    return torch.repeat_interleave(matrix.crow_indices().diff())


def row_block(matrix: Tensor, start: int, stop: int) -> Tensor:
    pointers = matrix.crow_indices()[start : stop + 1]
    entries = slice(int(pointers[0]), int(pointers[-1]))
    return from_parts(
        pointers - pointers[0],
        matrix.col_indices()[entries],
        matrix.values()[entries],
        matrix.shape[1],
    )


def select_columns(matrix: Tensor, keep: Tensor) -> Tensor:
    """The columns for which `keep` [column] is true."""
    columns = matrix.col_indices()
    kept = keep[columns]
    return from_rows(
        torch.bincount(row_indices(matrix)[kept], minlength=matrix.shape[0]),
        (keep.cumsum(0) - 1)[columns[kept]],
        matrix.values()[kept],
        int(keep.sum()),
    )


def block_diagonal(blocks: list[Tensor]) -> Tensor:
    starts = [0, *accumulate(block.shape[1] for block in blocks)]
    return from_rows(
        torch.cat([block.crow_indices().diff() for block in blocks]),
        torch.cat([b.col_indices() + start for b, start in zip(blocks, starts, strict=False)]),
        torch.cat([block.values() for block in blocks]),
        starts[-1],
    )


def for_products(matrix: Tensor) -> Tensor:
    """The matrix in whichever layout multiplies many dense columns faster."""
    filled = len(matrix.values()) > 0.12 * matrix.shape[0] * matrix.shape[1]
    return matrix.to_dense() if filled else matrix


def to_scipy(matrix: Tensor) -> csr_array:
    """The same matrix, which shares its memory if that is the CPU's."""
    parts = matrix.values(), matrix.col_indices(), matrix.crow_indices()
    return csr_array(tuple(part.cpu().numpy() for part in parts), shape=matrix.shape)


def from_scipy(matrix: csr_array, device: torch.device) -> Tensor:
    parts = matrix.indptr, matrix.indices, matrix.data
    pointers, columns, values = (torch.as_tensor(part, device=device) for part in parts)
    return from_parts(pointers, columns, values, matrix.shape[1])


def product(left: Tensor, right: Tensor) -> Tensor:
    """Sparse [i, j] × sparse [j, k] → sparse [i, k], with each row's entries in any order."""
    if left.device.type == "cpu":
        return from_scipy(to_scipy(left) @ to_scipy(right), left.device)
    return left @ right


def times_wide(matrix: Tensor, dense: Tensor) -> Tensor:
    """Sparse [i, j] × dense [j, k], for hundreds of k. Torch's own kernel takes half MKL's time."""
    return torch.sparse.mm(matrix, dense, "sum") if dense.device.type == "cpu" else matrix @ dense


def transpose(matrix: Tensor) -> Tensor:
    if matrix.device.type == "cpu":  # SciPy counts where torch must sort, in half the time
        return from_scipy(to_scipy(matrix).T.tocsr(), matrix.device)
    order = torch.argsort(matrix.col_indices(), stable=True)
    return from_rows(
        torch.bincount(matrix.col_indices(), minlength=matrix.shape[1]),
        row_indices(matrix).index_select(0, order),
        matrix.values().index_select(0, order),
        matrix.shape[0],
    )
