import pytest
import torch
from torch.testing import assert_close

from ringfisher.fisher.gram import BLOCK_COLUMNS, Gram


@pytest.mark.parametrize("cells", [7, BLOCK_COLUMNS, 2 * BLOCK_COLUMNS + 5])
@pytest.mark.parametrize("rank", [0, 3])
def test_it_acts_as_the_dense_matrix(cells, rank):
    generator = torch.Generator().manual_seed(cells)
    root, rows, x = (
        torch.randn(shape, generator=generator, dtype=torch.float64)
        for shape in ((9, cells), (rank, cells), (cells, 4))
    )
    whole = Gram.of(root.T @ root)
    gram, dense, kept = whole.less(rows), root.T @ root - rows.T @ rows, x[:, 0] > 0
    assert_close(gram.dense(), dense)
    assert_close(gram @ x, dense @ x)
    assert_close(gram @ x[:, 0], dense @ x[:, 0])
    assert_close(gram.diagonal(), dense.diagonal())
    assert_close(gram.times(x.relu().T.to_sparse_csr()), dense @ x.relu())
    assert_close(gram.on(kept).dense(), dense[kept][:, kept])
    assert gram.blocks is whole.blocks
    assert_close(whole.dense(), root.T @ root)
