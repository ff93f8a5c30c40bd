import numpy as np
import pytest
import torch

from ringfisher.model.response.response import ModeResponse
from ringfisher.model.response.source_jacobian import AutodiffJacobian
from tests.small_lens import PSFS, assert_close, basis, case, from_polar, noise, simulated_image

LENSES = pytest.mark.parametrize(
    "setting",
    [("lopsided", "cartesian"), ("arcs", "cartesian"), ("quad", "polar"), ("arcs", "polar")],
    ids="-".join,
)


def image_and_jacobians(lens):
    """The image as a function of (parameters, coefficients, source), their values, and ∂/∂each."""
    modes = basis()

    rays, values = lens.simulator.rays, torch.tensor(lens.macro.values)
    if polar := "q" in rays.parameters:
        values = values.new_tensor([lens.stated.get(name, 0) for name in rays.parameters])

    def image(parameters, coefficients, source):
        own, source = from_polar(parameters) if polar else parameters, source.reshape(20, 20)
        return simulated_image(lens.simulator, lens.macro, own, modes, coefficients, source)

    fiducial = values, lens.source.new_zeros(len(modes)), lens.source.flatten()
    columns = ModeResponse(lens.response, modes).columns(range(len(modes)))
    macro = lens.response.on_sky(rays.macro_derivatives)
    return image, fiducial, (macro, columns, lens.jacobian.sky.to_dense())


@LENSES
def test_every_jacobian_equals_forward_mode_autodiff(setting):
    lens = case(*setting)
    image, fiducial, jacobians = image_and_jacobians(lens)
    assert_close(lens.image, image(*fiducial), 1e-14)
    for argument, jacobian in enumerate(jacobians):
        assert_close(jacobian, torch.func.jacfwd(image, argument)(*fiducial), 1e-12)


@LENSES
def test_every_jacobian_equals_reverse_mode_autodiff(setting):
    image, fiducial, jacobians = image_and_jacobians(case(*setting))
    data = noise(len(jacobians[0]))
    gradients = torch.func.vjp(image, *fiducial)[1](data)
    for jacobian, gradient in zip(jacobians, gradients, strict=True):
        assert_close(data @ jacobian, gradient, 1e-12)


@LENSES
def test_every_jacobian_equals_finite_differences(setting):
    image, fiducial, jacobians = image_and_jacobians(case(*setting))
    for argument, jacobian in enumerate(jacobians):
        direction = noise(jacobian.shape[1])
        ahead, behind = (
            image(*(x + h * direction if i == argument else x for i, x in enumerate(fiducial)))
            for h in (1e-7, -1e-7)
        )
        assert_close(jacobian @ direction, (ahead - behind) / 2e-7, 1e-8)


@pytest.mark.parametrize("modes", [range(1), range(2, 4), range(4, 5), range(8, 22), range(26, 27)])
def test_any_run_of_modes_responds_as_its_deflections_do(modes):
    response = case(psf="blurred").response  # a PSF brings in rays from well outside the annulus
    units = torch.eye(len(basis()), dtype=torch.float64)[modes]
    alpha = torch.stack([basis().deflection(c, response.theta.flatten(0, 1)) for c in units], -1)
    expected = response.on_sky(alpha.unflatten(0, response.theta.shape[:2]))
    assert_close(ModeResponse(response, basis()).columns(modes), expected, 1e-12)


@pytest.mark.parametrize("psf", PSFS)
def test_sparse_and_autodiff_products_equal_the_dense_matrix(psf):
    lens = case(psf=psf)
    readout, sky = lens.jacobian.instrument.to_dense().numpy(), lens.jacobian.sky.to_dense().numpy()
    dense, unsigned = readout @ sky, abs(readout) @ sky
    sources, data = noise(dense.shape[1], 3), noise(len(dense), 3)
    autodiff = AutodiffJacobian(lens.simulator, lens.source, lens.jacobian.instrument)
    for products in (lens.jacobian, autodiff):
        assert_close(products.apply(sources), dense @ sources.numpy(), 1e-13)
        assert_close(products.adjoint(data), dense.T @ data.numpy(), 1e-13)
        assert_close(products.degree, (unsigned.T @ unsigned).sum(1), 1e-13)
    assert_close(lens.jacobian.fisher_diagonal(), np.square(dense).sum(0), 1e-13)
