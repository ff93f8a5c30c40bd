from typing import get_args

import pytest
import torch

import ringfisher
from ringfisher.io.settings.marginalization import PriorKind
from ringfisher.model.response.kernels import SourceGrid
from tests.small_lens import assert_close, galaxy, on_grid
from tests.without_mkl import WithoutMkl

SOLVERS = {
    "Cholesky": {"method": "direct"},
    "data CG": {"memory_gb": 1e-6},
    "sparse CG": {"method": "cg", "products": "sparse"},
    "autodiff CG": {"method": "cg", "probes": 2},
}
# Conjugate gradients in source space are for the Fisher Graph Laplacian alone.
CASES = [(kind, solver) for kind in get_args(PriorKind) for solver in ("Cholesky", "data CG")]
CASES += [("fgl", "sparse CG"), ("fgl", "autodiff CG")]


@pytest.mark.parametrize(
    "operation",
    [
        lambda a: a @ a,
        lambda a: a @ a.t(),
        lambda a: torch.sparse.mm(a, a),
        lambda a: torch.addmm(a, a, a, beta=2),
        lambda a: a + a,
        lambda a: a.add_(a),
    ],
)
def test_what_needs_mkl_is_caught(operation):
    matrix = torch.eye(3).to_sparse_csr()
    with WithoutMkl(), pytest.raises(RuntimeError, match="needs torch built with MKL"):
        operation(matrix)


def transfer(kind, solver, psf):
    config = ringfisher.load_config(
        device="cpu",
        detector={"pixel_scale": 0.4, "pixels": 11, "subsamples": 1, "psf": psf},
        annulus={"m_max": 1, "n_max": 1},
        macro={"multipoles": []},
        prior={"kind": kind},
        solver=SOLVERS[solver],
    )
    source = on_grid(galaxy, SourceGrid(8, 1.0)).numpy()
    return ringfisher.Case(config, resolution=8, source=source).transfer(0.5).transfer


@pytest.mark.parametrize("psf", [None, {"fwhm": 0.6}], ids=["sharp", "blurred"])
@pytest.mark.parametrize(("kind", "solver"), CASES)
def test_every_prior_and_solver_works_without_mkl(kind, solver, psf):
    with WithoutMkl():
        found = transfer(kind, solver, psf)
    assert_close(found, transfer(kind, "Cholesky", psf), 1e-6)
