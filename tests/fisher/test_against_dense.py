"""Every solver, against the joint posterior of macro-model and source written out in full."""

from dataclasses import dataclass
from functools import cache, partial
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from scipy.linalg import solve
from scipy.stats import multivariate_normal

from ringfisher.fisher.priors import DiagonalPrior, FisherGraphLaplacian, Prior
from ringfisher.fisher.projector import Projector, flat_transfer
from ringfisher.fisher.solvers import cholesky
from ringfisher.fisher.solvers.cholesky import BlockTridiagonal, Cholesky
from ringfisher.fisher.solvers.conjugate_gradients import ConjugateGradients, DataCG
from ringfisher.fisher.solvers.source_cg import SourceCG, hutchinson_diagonal
from ringfisher.fisher.spectrum import Spectrum
from ringfisher.model.response.source_jacobian import AutodiffJacobian
from tests.small_lens import assert_close, basis, case, noise

STRENGTHS = [0.01, 0.95, 1.0, 3.0]
SETTINGS = {
    "plain": ("lopsided", "cartesian", "none"),
    "rank 9": ("arcs", "polar", "none"),
    "psf, rank 10": ("quad", "polar", "blurred"),
    "negative psf": ("lopsided", "cartesian", "ringing"),
}
IDLE_ANGLES = {"phi_ext", "phi_3", "phi_4", "phi_5"}
IDLE = {"rank 9": IDLE_ANGLES | {"phi"}, "psf, rank 10": IDLE_ANGLES}
METHOD = ConjugateGradients(1e-11, 2000)


@dataclass(frozen=True)
class Dense:
    source: np.ndarray  # B [pixel, seen source pixel]
    macro: np.ndarray  # M [pixel, parameter] of full rank
    precision: np.ndarray  # at λ = 1

    def joint(self, strength, macro=True):
        """N = [M B] and the posterior metric NᵀN + precision, scaled to a unit diagonal."""
        columns = np.hstack([self.macro, self.source]) if macro else self.source
        metric, size = columns.T @ columns, len(self.precision)
        metric[-size:, -size:] += strength * self.precision
        scale = np.sqrt(metric.diagonal())
        return columns / scale, metric / np.outer(scale, scale), scale

    def complement(self, strength, macro=True):
        columns, metric, _ = self.joint(strength, macro)
        return np.eye(len(columns)) - columns @ solve(metric, columns.T, assume_a="pos")


@cache
def dense(name):
    lens = case(*SETTINGS[name])
    instrument, sky = (
        lens.jacobian.instrument.to_dense().numpy(),
        lens.jacobian.sky.to_dense().numpy(),
    )
    sky = sky[:, sky.any(0)]
    source, unsigned = instrument @ sky, abs(instrument) @ sky
    active = [parameter not in IDLE.get(name, ()) for parameter in lens.simulator.rays.parameters]
    laplacian = np.diag((unsigned.T @ unsigned).sum(1)) - source.T @ source
    return Dense(source, lens.macro_columns.numpy()[:, active], laplacian)


@cache
def complement(name, strength):
    return dense(name).complement(strength)


@cache
def coupling(name):
    return FisherGraphLaplacian(case(*SETTINGS[name]).jacobian).coupling()


def build(kind, name, strength):
    lens = case(*SETTINGS[name])
    if kind == "cholesky":
        return Cholesky(coupling(name), strength, BlockTridiagonal.of(coupling(name).matrix))
    if kind == "data cg":
        return DataCG(coupling(name), strength, METHOD)
    if kind == "source cg":
        return SourceCG(lens.jacobian, lens.jacobian.fisher_diagonal, strength, METHOD, batch=16)
    products = AutodiffJacobian(lens.simulator, lens.source, lens.jacobian.instrument)
    return SourceCG(products, partial(hutchinson_diagonal, products, 16, 0), strength, METHOD, 4)


def transfer_of(matrix, responses):
    j = responses.numpy()
    return np.sqrt((j * (matrix @ j)).sum(0) / (j * j).sum(0))


def assert_projects_as(projector, matrix, responses, tolerance):
    j = responses.numpy()
    length, result = np.linalg.norm(j, axis=0), SimpleNamespace(**projector.by_mode(responses))
    fraction = np.linalg.norm(matrix @ j, axis=0) / length
    np.testing.assert_allclose(result.fisher, length**2, rtol=1e-14)
    np.testing.assert_allclose(result.transfer, transfer_of(matrix, responses), rtol=tolerance)
    np.testing.assert_allclose(result.residual_fraction, fraction, rtol=tolerance)
    # At unit length, so that the weak modes count as much as the strong.
    unit = j / length
    assert_close(projector @ torch.tensor(unit), matrix @ unit, tolerance)
    assert_close(projector.marginal_fisher(torch.tensor(unit)), unit.T @ matrix @ unit, tolerance)


@pytest.mark.parametrize("strength", STRENGTHS)
@pytest.mark.parametrize("name", SETTINGS)
@pytest.mark.parametrize(
    ("kind", "tolerance"), [("cholesky", 1e-10), ("data cg", 1e-8), ("source cg", 1e-8)]
)
def test_a_solver_gives_the_schur_complement(kind, tolerance, name, strength):
    lens = case(*SETTINGS[name])
    projector = Projector(build(kind, name, strength), lens.macro_columns)
    assert_projects_as(projector, complement(name, strength), lens.mode_columns(basis()), tolerance)


@pytest.mark.parametrize(
    ("name", "strength"),
    [("rank 9", 0.01), ("plain", 0.95), ("negative psf", 1.0), ("psf, rank 10", 3.0)],
)
def test_autodiff_products_give_the_schur_complement(name, strength):
    lens = case(*SETTINGS[name])
    projector = Projector(build("autodiff", name, strength), lens.macro_columns)
    responses = lens.mode_columns(basis())[:, [25]]
    assert_projects_as(projector, complement(name, strength), responses, 1e-8)


@pytest.mark.parametrize("name", ["plain", "negative psf"])
@pytest.mark.parametrize("kind", ["cholesky", "data cg", "source cg"])
def test_every_solver_has_the_dense_determinant_and_draws_with_its_own_covariance(kind, name):
    solver, expected = build(kind, name, 0.3), dense(name).complement(0.3, macro=False)
    values = np.linalg.eigvalsh(expected)
    assert float(solver.log_determinant()) == pytest.approx(-np.log(values[values > 1e-9]).sum())
    # For unit vectors in place of random ones, the draws are a root of their covariance.
    root = solver.sample(SimpleNamespace(standard_normal=lambda shape: np.eye(*shape)), len(values))
    assert_close(root @ root.T, expected, 1e-7)


@pytest.mark.parametrize("name", SETTINGS)
def test_one_spectrum_gives_the_schur_complement_at_every_strength(name):
    lens = case(*SETTINGS[name])
    responses = lens.mode_columns(basis())
    expected = [transfer_of(complement(name, strength), responses) for strength in STRENGTHS]
    actual = Spectrum([coupling(name)], lens.macro_columns).transfer(responses, STRENGTHS)
    np.testing.assert_allclose(actual, expected, rtol=1e-10)


@pytest.mark.parametrize("strength", STRENGTHS)
@pytest.mark.parametrize("smallest", [1, 40])
def test_a_chain_of_many_blocks_gives_the_same_q_and_trace(smallest, strength, monkeypatch):
    monkeypatch.setattr(cholesky, "SMALLEST_BLOCK", smallest)
    solver = build("cholesky", "plain", strength)
    # Three make a block with two neighbours. How many more depends on how the ordering breaks ties.
    assert len(solver.layout.blocks) >= 3
    assert len(build("cholesky", "psf, rank 10", strength).layout.blocks) == 1
    expected = dense("plain").complement(strength, macro=False)
    assert_close(solver.unabsorbed(torch.eye(len(expected)).double()).values, expected, 1e-11)
    assert solver.absorbed_trace() == pytest.approx(len(expected) - expected.trace(), rel=1e-12)


@pytest.mark.parametrize("strength", STRENGTHS)
@pytest.mark.parametrize("name", ["plain", "psf, rank 10"])
def test_the_absorbed_trace_equals_a_dense_trace(name, strength):
    left = dense(name).complement(strength, macro=False)
    traces = [build(kind, name, strength).absorbed_trace() for kind in ("cholesky", "data cg")]
    spectrum = Spectrum([coupling(name)], case(*SETTINGS[name]).macro_columns)
    traces.append(spectrum.absorbed_trace(strength))
    np.testing.assert_allclose(traces, len(left) - left.trace(), rtol=1e-11)
    assert spectrum.strength_for(len(left) - left.trace()) == pytest.approx(strength, rel=1e-10)
    assert np.isnan(spectrum.strength_for(len(left) + 1))


@pytest.mark.parametrize("name", SETTINGS)
def test_transfer_rises_with_the_strength_and_stays_below_that_of_a_fixed_source(name):
    lens = case(*SETTINGS[name])
    responses, macro = lens.mode_columns(basis()), dense(name).macro
    fixed = flat_transfer(responses, lens.macro_columns)
    expected = transfer_of(np.eye(len(macro)) - macro @ np.linalg.pinv(macro), responses)
    np.testing.assert_allclose(fixed, expected, rtol=1e-11)
    ladder = [
        Projector(build("cholesky", name, strength), lens.macro_columns).transfer(responses)
        for strength in np.geomspace(1e-4, 1e4, 9)
    ]
    ladder = torch.stack([torch.zeros_like(fixed), *ladder, fixed, torch.ones_like(fixed)])
    assert (ladder.diff(dim=0) > 0).all()


@pytest.mark.parametrize("kind", ["cholesky", "data cg", "source cg"])
def test_macro_columns_and_a_constant_source_are_absorbed_whole(kind):
    lens = case(*SETTINGS["plain"])
    projector = Projector(build(kind, "plain", 3.0), lens.macro_columns)
    constant = lens.jacobian.apply(torch.ones_like(lens.source).reshape(-1, 1))
    result = projector.by_mode(torch.cat([lens.macro_columns, constant, 0 * constant], dim=1))
    assert result["residual_fraction"][:-1].max() < 1e-9
    assert result["transfer"][-1].isnan()  # no response, so no share of it


def test_a_macro_column_that_the_source_absorbs_or_that_repeats_changes_nothing():
    lens = case(*SETTINGS["plain"])
    constant = lens.jacobian.apply(torch.ones_like(lens.source).reshape(-1, 1))
    nuisance = torch.cat([lens.macro_columns, constant, lens.macro_columns @ noise(14, 2)], dim=1)
    responses, expected = lens.mode_columns(basis()), complement("plain", 0.01)
    for kind in ("cholesky", "data cg", "source cg"):
        projector = Projector(build(kind, "plain", 0.01), nuisance)
        assert_projects_as(projector, expected, responses, 1e-8)
    actual = Spectrum([coupling("plain")], nuisance).transfer(responses, [0.01])[0]
    np.testing.assert_allclose(actual, transfer_of(expected, responses), rtol=1e-10)


@pytest.mark.parametrize("strength", [0.01, 0.95, 1.0, 3.0])
@pytest.mark.parametrize("solver", ["cholesky", "data cg"])
def test_the_quadratic_form_is_the_diagonal_of_the_marginal_fisher_matrix(solver, strength):
    lens = case(*SETTINGS["rank 9"])
    responses = lens.mode_columns(basis())
    projector = Projector(build(solver, "rank 9", strength), lens.macro_columns)
    expected = projector.marginal_fisher(responses).diagonal()
    assert_close(projector.quadratic(responses), expected.numpy(), 1e-10)


@pytest.mark.parametrize("name", SETTINGS)
def test_the_evidence_equals_the_gaussian_integral_over_source_and_macro_model(name):
    lens, reference = case(*SETTINGS[name]), dense(name)
    data = 3 * lens.jacobian.apply(lens.source.reshape(-1, 1)) + noise(len(reference.macro), 1)
    scale = np.sqrt(np.square(reference.source).sum(0))
    penalised = (np.linalg.eigvalsh(reference.precision / np.outer(scale, scale)) > 1e-10).sum()

    def log_evidence(strength):
        columns, metric, scale = reference.joint(strength)
        d = data.numpy()[:, 0]
        chi2 = d @ d - d @ columns @ solve(metric, columns.T @ d, assume_a="pos")
        volume = np.linalg.slogdet(metric)[1] + 2 * np.log(scale).sum()
        return (penalised * np.log(strength) - volume - chi2) / 2

    spectrum = Spectrum([coupling(name)], lens.macro_columns)
    rotated = spectrum.rotate(data)[:, 0]
    actual = [spectrum.log_evidence(rotated, strength) for strength in STRENGTHS]
    assert_close(np.diff(actual), np.diff([*map(log_evidence, STRENGTHS)]), 1e-11)
    best = spectrum.best_strength(data[:, 0])
    assert log_evidence(best) > max(log_evidence(best * 1.001), log_evidence(best / 1.001))


class Uneven(DiagonalPrior):
    def variance(self):
        return noise(self.jacobian.size**2).exp()


class Correlated(Prior):
    def covariance(self, vectors):
        index = torch.arange(len(vectors), dtype=torch.float64)
        return torch.exp(-(index[:, None] - index).abs() / 3) @ vectors


@pytest.mark.parametrize("kind", [Uneven, Correlated])
@pytest.mark.parametrize("name", ["plain", "psf, rank 10"])
def test_a_prior_given_by_its_covariance_fits_the_same_mould(kind, name):
    lens, macro = case(*SETTINGS[name]), dense(name).macro
    prior, responses = kind(lens.jacobian), lens.mode_columns(basis())
    identity = torch.eye(lens.source.numel(), dtype=torch.float64)
    source, covariance = lens.jacobian.apply(identity).numpy(), prior.covariance(identity).numpy()
    reference, coupled = Dense(source, macro, np.linalg.inv(covariance)), prior.coupling()
    spectrum, data = Spectrum([coupled], lens.macro_columns), noise(len(source), 1)
    # A flat prior on the macro-model leaves the likelihood of the data orthogonal to its columns.
    rest = np.linalg.svd(macro)[0][:, macro.shape[1] :]
    actual, expected = [], []
    for strength in (0.01, 3.0):
        left = reference.complement(strength)
        for solver in (
            Cholesky(coupled, strength, BlockTridiagonal.of(coupled.matrix)),
            DataCG(coupled, strength, METHOD),
        ):
            assert_projects_as(Projector(solver, lens.macro_columns), left, responses, 1e-8)
        transfer = spectrum.transfer(responses, [strength])[0]
        np.testing.assert_allclose(transfer, transfer_of(left, responses), rtol=1e-10)
        scatter = rest.T @ (np.eye(len(source)) + source @ covariance @ source.T / strength) @ rest
        expected.append(multivariate_normal(cov=scatter).logpdf(data.numpy()[:, 0] @ rest))
        actual.append(spectrum.log_evidence(spectrum.rotate(data)[:, 0], strength))
    assert_close(np.diff(actual), np.diff(expected), 1e-11)
