import numpy as np
import pytest
import torch
from torch.testing import assert_close

from ringfisher.fisher.solvers.gram import BLOCK_COLUMNS, Gram


def matrix(gram):
    return gram @ torch.ones_like(gram.like).diag()


@pytest.mark.parametrize("cells", [7, BLOCK_COLUMNS, 2 * BLOCK_COLUMNS + 5])
@pytest.mark.parametrize("rank", [0, 3])
def test_it_acts_as_the_dense_matrix(cells, rank):
    generator = torch.Generator().manual_seed(cells)
    root, rows, x = (
        torch.randn(shape, generator=generator, dtype=torch.float64)
        for shape in ((9, cells), (rank, cells), (cells, 4))
    )
    whole = Gram.of([(np.arange(cells), part) for part in root.T.split(5, 1)], rows.T[:, :0])
    gram, dense, kept = whole.less(rows.T), root.T @ root - rows.T @ rows, x[:, 0] > 0
    assert_close(matrix(gram), dense)
    assert_close(gram @ x, dense @ x)
    assert_close(gram.quadratic(x), (x * (dense @ x)).sum(0))
    assert_close(torch.cat(gram.folded().blocks, dim=1), dense)
    assert_close(gram.diagonal(), dense.diagonal())
    assert_close(gram.times(x.relu().T.to_sparse_csr()), dense @ x.relu())
    assert_close(matrix(gram.on(kept)), dense[kept][:, kept])
    assert gram.blocks is whole.blocks
    assert_close(matrix(whole), root.T @ root)
