import numpy as np
import pytest
import torch
from scipy.sparse import csr_array

from ringfisher.model import sparse
from ringfisher.model.response import source_jacobian
from tests.small_lens import assert_close, case, noise
from tests.without_mkl import WithoutMkl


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


def test_the_product_of_sparse_matrices_equals_the_dense_one(matrix, dense):
    with WithoutMkl():
        product = sparse.product(sparse.row_block(matrix, 2, 11), sparse.transpose(matrix))
    assert product.is_sparse_csr and product.col_indices().dtype == torch.int32
    assert_close(product.to_dense(), dense[2:11] @ dense.T, 1e-14)


def test_a_product_may_have_no_entries(matrix):
    product = sparse.product(sparse.row_block(matrix, 0, 1), sparse.transpose(matrix))
    np.testing.assert_array_equal(product @ noise(17), [0])


@pytest.mark.parametrize("terms", [50, 5000])
def test_the_fisher_diagonal_is_the_same_in_blocks_of_any_size(terms, monkeypatch):
    monkeypatch.setattr(source_jacobian, "BLOCK_TERMS", terms)
    jacobian = case(psf="ringing").jacobian
    expected = (jacobian.instrument @ jacobian.sky.to_dense()).square().sum(0)
    assert_close(jacobian.fisher_diagonal(), expected, 1e-13)
