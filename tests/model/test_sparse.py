import numpy as np
import pytest
import torch
from scipy.sparse import csr_array

from ringfisher.model import sparse
from tests.small_lens import assert_close, noise


@pytest.fixture(params=[0.05, 0.6])
def dense(request):
    """With empty rows and columns, the first and the last among them."""
    rng = np.random.default_rng(0)
    values = rng.standard_normal((17, 23)) * (rng.random((17, 23)) < request.param)
    values[[0, 5, -1]] = values[:, [0, 7, -1]] = 0
    return values


@pytest.fixture
def matrix(dense):
    parts = csr_array(dense)
    lengths, columns, values = map(torch.tensor, (np.diff(parts.indptr), parts.indices, parts.data))
    return sparse.from_rows(lengths, columns, values, dense.shape[1])


def assert_holds(matrix, dense):
    expected = csr_array(dense)
    assert matrix.shape == dense.shape
    np.testing.assert_array_equal(matrix.crow_indices(), expected.indptr)
    np.testing.assert_array_equal(matrix.col_indices(), expected.indices)
    np.testing.assert_array_equal(matrix.values(), expected.data)


def test_building_and_transposing_equal_scipy(matrix, dense):
    assert_holds(matrix, dense)
    assert_holds(sparse.transpose(matrix), dense.T)
    assert_holds(sparse.with_values(matrix, matrix.values().abs()), abs(dense))
    np.testing.assert_array_equal(sparse.row_indices(matrix), dense.nonzero()[0])


@pytest.mark.parametrize(("start", "stop"), [(0, 17), (3, 9), (5, 6), (12, 40)])
def test_a_row_block_is_a_slice(matrix, dense, start, stop):
    assert_holds(sparse.row_block(matrix, start, stop), dense[start:stop])


@pytest.mark.parametrize("threshold", [-9, 0, 9])
def test_selecting_columns_equals_indexing(matrix, dense, threshold):
    keep = noise(23) > threshold
    assert_holds(sparse.select_columns(matrix, keep), dense[:, keep.numpy()])


def test_products_equal_dense_ones_in_either_layout(matrix, dense):
    columns, chosen = noise(23, 4), sparse.for_products(matrix)
    assert chosen.is_sparse_csr == (np.count_nonzero(dense) < 0.1 * dense.size)
    assert_close(chosen @ columns, dense @ columns.numpy(), 1e-14)
    assert_close((matrix @ sparse.transpose(matrix)).to_dense(), dense @ dense.T, 1e-14)
