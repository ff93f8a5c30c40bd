"""One lens and one source grid, in memory: the library's way in."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import torch
import xarray as xr
from caustics import ThinLens
from numpy.typing import ArrayLike
from torch import Tensor

from ringfisher import machine
from ringfisher.analysis.search.injection import Injection
from ringfisher.analysis.search.results import search_results
from ringfisher.arguments import as_array, as_config, deflections, wrong_type
from ringfisher.errors import InputError, no_redshifts
from ringfisher.fisher.projector import Projector, flat_transfer
from ringfisher.fisher.simulated import LinearProblem, SimulatedFit
from ringfisher.fit.fitting import fit_observed
from ringfisher.fit.observed import ObservedFit
from ringfisher.fit.results import results_of
from ringfisher.io.readers.instrument import detector_notes
from ringfisher.io.readers.observed_lens import load_observed
from ringfisher.io.readers.picture import read_picture
from ringfisher.io.settings.config import Config
from ringfisher.io.settings.geometry import Annulus, Redshifts
from ringfisher.io.settings.instrument import REAL_NOISE_TRUNCATION
from ringfisher.io.settings.lenses import Lens as Entry
from ringfisher.io.settings.lenses import MacroParameters
from ringfisher.io.settings.marginalization import Prior
from ringfisher.io.settings.search import InjectedHalo, Search
from ringfisher.io.settings.section import nearest, validate
from ringfisher.io.settings.source import Source
from ringfisher.io.storage.variables import dataset, mode_coordinates
from ringfisher.model.basis.annulus import AnnulusBasis
from ringfisher.model.caches import forget
from ringfisher.model.cosmology import Sightline, kpc_per_arcsec
from ringfisher.model.device import choose_device, in_smaller_blocks_if_need_be
from ringfisher.model.light.picture import source_picture
from ringfisher.model.mass.caustics_lens import CausticsLens
from ringfisher.model.mass.lens import Lens
from ringfisher.model.mass.macro import macro_model
from ringfisher.model.response.kernels import SourceGrid
from ringfisher.model.response.linearization import Linearization
from ringfisher.model.response.scene import Scene
from ringfisher.model.response.simulated import array_noise, simulated_scene, trace_bands

_solved_basis = lru_cache(maxsize=4)(AnnulusBasis.solve)


def basis_of(annulus: Annulus, pixel_scale: float, device: torch.device) -> AnnulusBasis:
    return _solved_basis(annulus.r_in, annulus.r_out, *annulus.orders(pixel_scale), device)


def scenes_of(
    config: Config,
    model: Lens,
    resolution: int,
    device: torch.device,
    picture: np.ndarray | None = None,
) -> list[Scene]:
    """Each band of a simulated lens, with the configured picture unless one is given."""
    detector, source = config.detector, config.source
    lenses = trace_bands(model, config.macro.parametrization, config.annulus, detector, device)
    if picture is None:
        if source.url:
            raise InputError("source.image is a URL, which only the workflow fetches. Give a path.")
        picture = source_picture(source, read_picture(source), resolution)
    width = source.fov_kpc / kpc_per_arcsec(config.cosmology, config.redshifts.source)
    detector_notes(detector)  # refuses a noise map of other pixels
    grid, array = SourceGrid(resolution, width), array_noise(detector, lenses[0].detector)
    return [
        simulated_scene(lens, picture, grid, detector.kernel_truncation, array or band.noise)
        for lens, band in zip(lenses, detector.each.values(), strict=True)
    ]


def _require_memory(config: Config) -> None:
    gigabytes = 0.0
    for band in config.detector.each.values():
        pixels = int(config.annulus.mask(band.pixels, band.pixel_scale).sum())
        mixed = band.psf or (band.noise and band.noise.correlation != "none")
        if mixed or config.detector.visibilities or config.prior.kind not in ("fgl", "tikhonov"):
            gigabytes += 8e-9 * pixels**2
    if gigabytes > machine.memory_gb():
        raise InputError(machine.too_large("The matrix K alone", gigabytes))


class Case:
    """A lens, linearised about its fiducial model or its fit. Nothing is written to disk.

    Args:
        config: from `load_config`, or a YAML file or a dict. The default is the paper's.
        lens: a name in the configuration, an entry of its `lenses`, or a caustics thin lens,
            all of whose parameters that have a value are then free. The default is the fiducial.
        resolution: source pixels along a side. The default is the fiducial.
        source: a square array [y, x] with row 0 at the bottom, used as it is in place of the
            configuration's picture.
        nuisance: images [n, y, x] whose amplitudes are free, besides the macro-model's.
        mass: a caustics thin lens with which an observed lens is fitted and searched, in place
            of the macro-model. Its positions are from the middle of the image.

    Images are in the source's units, on the detector's pixels, and as seen through the PSF.
    Of several bands they show the first, and of visibilities the unblurred sky.
    """

    @in_smaller_blocks_if_need_be
    def __init__(
        self,
        config: Config | Mapping[str, Any] | str | Path | None = None,
        *,
        lens: str | Mapping[str, Any] | ThinLens | None = None,
        resolution: int | None = None,
        source: ArrayLike | None = None,
        nuisance: ArrayLike | None = None,
        mass: ThinLens | None = None,
    ) -> None:
        config = as_config(config)
        self._device = choose_device(config.device)
        self._config = config
        resolution = config.fiducial_resolution if resolution is None else resolution
        if isinstance(resolution, bool) or not np.isscalar(resolution):
            raise wrong_type("resolution", resolution, "one whole number")
        resolution = validate(Source, {"resolutions": resolution}, "resolution").resolutions[0]
        self._annulus = config.annulus
        self._redshifts: Redshifts | None = config.redshifts
        self._fit: xr.Dataset | None = None
        self._arcs: Tensor | None = None
        self._observed: ObservedFit | None = None
        name, chosen = self._lens(lens)
        if isinstance(chosen, Entry) and chosen.is_observed:
            if source is not None:
                raise InputError(
                    f"'{name}' is observed, so its source is fitted. Leave `source` out."
                )
            self._scenes = self._fitted_scenes(name, chosen, resolution, mass)
        elif mass is not None:
            raise InputError(
                f"'{name}' is simulated. Give the caustics lens as `lens`, not `mass`."
            )
        else:
            _require_memory(config)
            if isinstance(chosen, Entry):
                chosen = macro_model(dict(chosen.parameters), config.macro)
            self._scenes = scenes_of(
                config, chosen, resolution, self._device, self._picture(source)
            )
        first, self._resolution = self._scenes[0], resolution
        self._mask = first.traced.detector.mask.cpu().numpy()
        if nuisance is not None:
            self._scenes = [replace(first, extra_columns=self._columns(nuisance, "nuisance"))]
        if not self._observed:  # so that a lens that nothing responds to is refused at once
            _ = self._problem

    @cached_property
    def _problem(self) -> LinearProblem:
        """A fit and its search do without it, and it takes as long as the fit."""
        prior = self._config.prior
        return LinearProblem.of(self._scenes, prior.shape(prior.kind))

    @property
    def _case(self) -> Linearization:
        return self._problem.case

    @property
    def fit(self) -> xr.Dataset:
        """An observed lens's fit, with the variables of observations.zarr."""
        if self._fit is None:
            raise InputError("A simulated lens has no fit. Give `lens` an `observation`.")
        return self._fit

    @property
    @in_smaller_blocks_if_need_be
    def image(self) -> np.ndarray:
        """The fiducial image [y, x], NaN outside the annulus."""
        return self._images(self._case.image)

    @in_smaller_blocks_if_need_be
    def response_to(self, deflection: Callable[[Any, Any], Any]) -> np.ndarray:
        """The image's linear change [y, x] under `deflection(x, y) -> (α_x, α_y)`, in arcsec.

        The function may be written for torch or for NumPy.
        """
        case = self._case
        alpha = deflections(deflection, *case.response.theta.unbind(-1))
        first = case.by_band(case.response(case.image.new_tensor(alpha)[..., None]))[0]
        return self._images(case.bands[0].unwhitened(first)[:, 0])

    @in_smaller_blocks_if_need_be
    def transfer(
        self,
        strengths: float | str | Sequence[float] | None = None,
        perturbations: ArrayLike | None = None,
    ) -> xr.Dataset:
        """`transfer` (strength, mode), `fisher`, `macro_transfer` and `effective_parameters`.

        Args:
            strengths: λ, several, or "evidence". The default is the configuration's.
            perturbations: images [n, y, x] to stand in for the responses to the annulus modes.
        """
        values = self._strengths(self._config.prior.strengths if strengths is None else strengths)
        transfer_of, traces = self._for_strengths(values)
        parts: dict[str, list[Tensor]] = {"transfer": [], "fisher": [], "macro_transfer": []}
        for block in self._blocks(perturbations):
            parts["transfer"].append(transfer_of(block))
            parts["fisher"].append(block.square().sum(0))
            parts["macro_transfer"].append(flat_transfer(block, self._case.macro_columns))
        content: dict[str, Any] = {
            name: torch.cat(blocks, dim=-1).cpu().numpy()[None] for name, blocks in parts.items()
        }
        content |= {
            "effective_parameters": [traces],
            "strength": values,
            "resolution": [self._resolution],
        }
        result = dataset("transfer", content | (self._labels() if perturbations is None else {}))
        if perturbations is not None:
            result.fisher.attrs["units"] = "1"
        return result.isel(resolution=0)

    @in_smaller_blocks_if_need_be
    def marginal_fisher(
        self, strength: float | str, perturbations: ArrayLike | None = None
    ) -> np.ndarray:
        """The full F⊥ = Jᵀ P⊥ J, [mode, mode]."""
        responses = torch.cat(list(self._blocks(perturbations)), dim=1)
        return self._projector(strength).marginal_fisher(responses).cpu().numpy()

    @in_smaller_blocks_if_need_be
    def projected_responses(
        self, strength: float | str, perturbations: ArrayLike | None = None
    ) -> np.ndarray:
        """P⊥ J, whitened and so in units of the noise, [mode, y, x], NaN outside the annulus."""
        projector = self._projector(strength)
        blocks = [(projector @ block).T for block in self._blocks(perturbations)]
        return self._images(torch.cat(blocks))

    @in_smaller_blocks_if_need_be
    def search(self, **settings: Any) -> xr.Dataset:
        """The search for perturbers, with the variables of search.zarr.

        `settings` replace those of the configuration's `search`. A simulated lens is first
        observed, with the haloes of `inject`, and fitted.
        """
        config, redshifts = self._config, self._redshifts
        wanted = validate(Search, config.search.model_dump() | settings, "search")
        if self._observed and settings.get("inject") is not None:
            raise InputError("`inject` is for simulated lenses, and this one is observed.")
        if not redshifts:
            raise no_redshifts("A search", "this one lacks either")
        sightline = Sightline(config.cosmology, redshifts.lens, redshifts.source)
        found = search_results(self._observed or self._mock(wanted.inject or ()), wanted, sightline)
        return dataset("search", found | {"xy": ["x", "y"]})

    def _mock(self, haloes: Sequence[InjectedHalo]) -> ObservedFit:
        config, scene = self._config, self._scenes[0]
        try:
            config.require_mock(haloes)
        except ValueError as error:
            raise InputError(f"{error}.") from None
        injection = Injection(
            macro=config.macro,
            detector=config.detector,
            annulus=config.annulus,
            cosmology=config.cosmology,
            redshifts=config.redshifts,
            haloes=config.haloes.settled(as_in_the_paper=True),
            inject=haloes,
            truncation=config.subhalos.truncation,
            seed=config.seed,
        )
        return injection.fitted(scene.traced.lens, scene.picture, scene.grid, self._device)

    def _lens(self, lens: str | Mapping[str, Any] | ThinLens | None) -> tuple[str, Entry | Lens]:
        """Its name, and its settings or its caustics model."""
        config = self._config
        if isinstance(lens, ThinLens):
            return "lens", Lens([CausticsLens.of(lens, self._device)])
        if not isinstance(lens, str | Mapping | MacroParameters | None):
            raise wrong_type("lens", lens, "one name, a dict of parameters or a caustics thin lens")
        if isinstance(lens, Mapping | MacroParameters):
            own = {"macro": config.macro, "lenses": {"lens": dict(lens)}}
            config = validate(Config, own, "Case")
        name = lens if isinstance(lens, str) else config.fiducial_lens
        if name not in config.lenses:
            raise InputError(f"There is no lens '{name}'. {nearest(name, list(config.lenses))}")
        return name, config.lenses[name]

    def _fitted_scenes(
        self, name: str, lens: Entry, resolution: int, mass: ThinLens | None
    ) -> list[Scene]:
        if not isinstance(mass, ThinLens | None):
            raise wrong_type("mass", mass, "a caustics thin lens")
        config, observed, device = self._config, load_observed(lens), self._device
        if mass is not None and observed.data.source:
            raise InputError(
                f"'{name}' brings its own mass model. Set refit to true to use `mass`."
            )
        own = None if mass is None else CausticsLens.of(mass, device).with_priors()
        subsamples, form = config.detector.subsamples, config.macro.parametrization
        self._observed = fit = fit_observed(observed, lens, config.macro, subsamples, device, own)
        variables, bands = results_of(name, fit, observed.data.source)
        forget(fit)
        self._fit = dataset("observations", variables | {"xy": ["x", "y"]})
        self._arcs, self._redshifts = torch.cat([band.arcs for band in bands]), observed.redshifts
        (r_in, r_out), wanted = fit.framing.radii, lens.annulus
        self._annulus = Annulus(r_in=r_in, r_out=r_out, m_max=wanted.m_max, n_max=wanted.n_max)
        truncation = max(config.detector.kernel_truncation, REAL_NOISE_TRUNCATION)
        return [b.scene(b.traced(form, subsamples), resolution, truncation) for b in bands]

    def _picture(self, source: ArrayLike | None) -> np.ndarray | None:
        if source is None:
            return None
        array = as_array("source", source)
        if array.ndim != 2 or array.shape[0] != array.shape[1] or not np.isfinite(array).all():
            raise InputError(f"source has shape {array.shape}. Give a square array without NaN.")
        return array

    @cached_property
    def _basis(self) -> AnnulusBasis:
        return basis_of(self._annulus, self._case.detector.pixel_scale, self._device)

    def _labels(self) -> dict[str, np.ndarray]:
        known = self._redshifts
        scale = kpc_per_arcsec(self._config.cosmology, known.lens) if known else np.nan
        return mode_coordinates(self._basis.labels, scale)

    def _strengths(self, strengths: Any) -> list[float]:
        return [
            self._problem.evidence_strength(self._arcs, self._config.seed)
            if isinstance(s, str)
            else s
            for s in validate(Prior, {"strengths": strengths}, "Case").strengths
        ]

    def _for_strengths(
        self, strengths: list[float]
    ) -> tuple[Callable[[Tensor], Tensor], list[float]]:
        """The map from J [pixel, mode] to T [strength, mode], and the effective parameters."""
        settings = self._config.solver
        # One eigendecomposition costs what about eight factors and their solves do.
        fits = 40 * sum(len(k) ** 2 for k in self._problem.couplings) <= settings.memory_gb * 1e9
        if len(strengths) > 8 and fits and settings.method != "cg":
            spectrum = self._problem.spectrum()
            traces = [spectrum.absorbed_trace(strength) for strength in strengths]
            return lambda j: spectrum.transfer(j, strengths), traces
        solved = [SimulatedFit(self._problem, strength, settings) for strength in strengths]

        def transfer_of(j: Tensor) -> Tensor:
            return torch.stack([each.mode_projector.transfer(j) for each in solved])

        return transfer_of, [each.effective_parameters() for each in solved]

    def _projector(self, strength: float | str) -> Projector:
        if not np.isscalar(value := getattr(strength, "tolist", lambda: strength)()):
            raise wrong_type("strength", strength, 'one number, or "evidence"')
        (value,) = self._strengths([value])
        return SimulatedFit(self._problem, value, self._config.solver).mode_projector

    def _blocks(self, perturbations: ArrayLike | None) -> Iterator[Tensor]:
        if perturbations is None:
            return self._case.response.mode_blocks(self._basis)
        return iter([self._case.whitening @ self._columns(perturbations, "perturbations")])

    def _columns(self, images: ArrayLike, name: str) -> Tensor:
        mask = self._mask
        if len(self._scenes) > 1:
            raise InputError(f"{name} is for a lens with one image. Make a Case of each band.")
        array = np.array(as_array(name, images), ndmin=3)
        if array.shape[1:] != mask.shape or not len(array) or not np.isfinite(array[:, mask]).all():
            raise InputError(
                f"{name} has shape {array.shape}. Give images [n, {len(mask)}, {mask.shape[1]}] "
                "that are finite within the annulus."
            )
        return torch.tensor(array[:, mask].T.copy(), device=self._device)

    def _images(self, data: Tensor) -> np.ndarray:
        return self._case.picture(data).cpu().numpy()
