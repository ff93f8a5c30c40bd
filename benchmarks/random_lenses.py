"""Seeded random observations made by lenstronomy, with lens light and resampled noise.

Images are [y, x] in electrons per second and pixel, on a frame centred on (0, 0). Lengths are in
arcsec and angles in radians from +x.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from astropy.cosmology import Planck18
from astropy.io import fits
from lenstronomy.Data.imaging_data import ImageData
from lenstronomy.Data.psf import PSF
from lenstronomy.ImSim.Numerics.numerics import Numerics
from lenstronomy.LensModel.lens_model import LensModel
from lenstronomy.LightModel.light_model import LightModel
from lenstronomy.Util import param_util, simulation_util
from scipy.ndimage import map_coordinates
from scipy.optimize import brentq
from scipy.signal import convolve2d

Profile = dict[str, float]

RAYS = 4  # along each side of a pixel
WAVES = 200  # in each band of a field
Z_LENS, Z_SOURCE = 0.5, 1.0
# About one orbit of HST in F814W. The sky's σ is that of one arcsec².
SECONDS, SKY_SIGMA = 2000.0, 0.2


@dataclass(frozen=True, eq=False)
class RandomLens:
    """One lens and its observation. Make it with `draw`."""

    seed: int
    pixels: int
    pixel_scale: float
    truth: dict[str, float]  # as ringfisher names it, with the shear about (x0, y0)
    satellite: dict[str, float] | None  # x, y and einstein_radius of an isothermal sphere
    source: list[Profile]  # Sérsic profiles, before they are scaled to `snr`
    light: list[Profile]  # Sérsic profiles
    snr: float  # √Σ(arcs/σ)², masked pixels included
    resampling: np.ndarray  # [3, 3] weights of the bilinear shift
    psf: np.ndarray  # on the detector's pixels, with the resampling in it
    mask: np.ndarray  # True where a pixel is hidden
    masked_share: float  # of the Einstein ring
    hint: float  # the Einstein radius, 7 % off
    multipoles: tuple[Profile, ...] = ()  # m, a_m and phi_m
    haloes: tuple[Profile, ...] = ()  # NFW, as lenstronomy has them
    planes: tuple[float, ...] = ()  # the haloes' redshifts, if any is off the lens plane
    waves: np.ndarray | None = None  # [wave, (k_x, k_y, phase, amplitude)] of κ = Σ a cos(k·θ + φ)
    stated_psf: np.ndarray | None = None  # what the files give, if that is not the true one
    more_mass: tuple[tuple[str, Profile], ...] = ()  # each with lenstronomy's name
    picture: Callable[[np.ndarray], np.ndarray] | None = None  # of β_x + iβ_y, for the `source`

    @classmethod
    def draw(
        cls, seed: int, *, satellite: bool = False, pixels: int = 100, pixel_scale: float = 0.06
    ) -> "RandomLens":
        """Even seeds have a high S/N. Seeds 6 and 7 of every eight are partly masked.

        A seed gives the same main lens and source, whatever the other arguments.
        """
        rng = np.random.default_rng(seed)
        truth = _mass(rng)
        source, light = _source(rng, truth), _lens_light(rng, truth)
        snr = math.exp(rng.uniform(*np.log((60, 150) if seed % 2 else (300, 1000))))
        resampling, psf = _instrument(rng, pixel_scale)
        hint = truth["einstein_radius"] * float(rng.choice((0.93, 1.07)))
        sphere, sphere_light = _satellite(rng, truth)
        mask, share = np.zeros((pixels, pixels), dtype=bool), 0.0
        if seed % 8 >= 6:
            share = rng.uniform(0.15, 0.45)
            mask = _mask(rng, truth, share, pixels, pixel_scale)
        return cls(
            seed=seed,
            pixels=pixels,
            pixel_scale=pixel_scale,
            truth=truth,
            satellite=sphere if satellite else None,
            source=source,
            light=[*light, sphere_light] if satellite else light,
            snr=snr,
            resampling=resampling,
            psf=psf,
            mask=mask,
            masked_share=share,
            hint=hint,
        )

    def imperfect(self) -> "RandomLens":
        """With multipoles of 1 % of θ_E in orders 3 to 5, and files whose PSF is 5 % too wide."""
        rng, size = np.random.default_rng([self.seed, 2]), 0.01 * self.truth["einstein_radius"]
        waves = ({"m": m, "a_m": size, "phi_m": rng.uniform(0, 2 * math.pi)} for m in (3, 4, 5))
        middle = len(self.psf) // 2
        wide = map_coordinates(self.psf, (np.indices(self.psf.shape) - middle) / 1.05 + middle)
        return replace(self, multipoles=tuple(waves), stated_psf=wide.clip(0) / wide.clip(0).sum())

    def with_halo(self, x: float, y: float, kappa_s: float, scale_radius: float) -> "RandomLens":
        """See `halo_change`. The source is scaled anew, so that the arcs keep their `snr`."""
        return replace(self, haloes=(*self.haloes, _nfw(x, y, kappa_s, scale_radius)))

    def with_field(self, power: Sequence[float], edges: Sequence[float]) -> "RandomLens":
        """A nearly Gaussian convergence, with k²P/2π = `power` between each pair of `edges`."""
        rng, bands = np.random.default_rng([self.seed, 3]), []
        for value, low, high in zip(power, edges, edges[1:], strict=False):
            k, (angle, phase) = (
                low * (high / low) ** rng.random(WAVES),
                rng.uniform(0, math.tau, (2, WAVES)),
            )
            size = math.sqrt(2 * value * math.log(high / low) / WAVES)
            bands.append([k * np.cos(angle), k * np.sin(angle), phase, np.full(WAVES, size)])
        return replace(self, waves=np.hstack(bands).T)

    def in_another_band(self, pixels: int, pixel_scale: float, x: float, y: float) -> "RandomLens":
        """With its own PSF, noise and colours, in an image whose middle is at (x, y)."""
        rng = np.random.default_rng([self.seed, 4, pixels])

        def moved(profile: Profile) -> Profile:
            return profile | {
                "center_x": profile["center_x"] - x,
                "center_y": profile["center_y"] - y,
            }

        resampling, psf = _instrument(rng, pixel_scale)
        return replace(
            self,
            seed=self.seed + 10**6 * pixels,
            pixels=pixels,
            pixel_scale=pixel_scale,
            truth=self.truth | {"x0": self.truth["x0"] - x, "y0": self.truth["y0"] - y},
            source=[moved(p) | {"amp": p["amp"] * rng.uniform(0.3, 2)} for p in self.source],
            light=[moved(p) | {"amp": p["amp"] * rng.uniform(0.3, 1)} for p in self.light],
            haloes=tuple(map(moved, self.haloes)),
            resampling=resampling,
            psf=psf,
            stated_psf=None,
            mask=np.zeros((pixels, pixels), dtype=bool),
        )

    @property
    def high(self) -> bool:
        """Whether the arcs' S/N is 300–1000, and not 60–150."""
        return self.seed % 2 == 0

    @cached_property
    def arcs(self) -> np.ndarray:
        """The lensed source, without noise."""
        return self._brightness * self._unscaled_arcs

    @cached_property
    def sky(self) -> tuple[np.ndarray, np.ndarray]:
        """The lensed source [y, x] at every ray, in no unit, and the rays' x or y [x]."""
        model = LightModel(["SERSIC_ELLIPSE"] * len(self.source))
        brightness = model.surface_brightness(*self._rays, self.source)
        side = math.isqrt(len(brightness))
        return brightness.reshape(side, side), self._numerics.coordinates_evaluate[0][:side]

    @cached_property
    def unlensed(self) -> dict[str, float]:
        """The source's `magnification` and `half_light_radius`, over all of its light."""
        (sky, rays), first = self.sky, self.source[0]
        axis = np.linspace(-10, 10, 801) * first["R_sersic"]
        z = (axis + first["center_x"] + 1j * (axis[:, None] + first["center_y"])).ravel()
        model = LightModel(["SERSIC_ELLIPSE"] * len(self.source))
        light = model.surface_brightness(z.real, z.imag, self.source)
        distance = abs(z - np.average(z, weights=light))
        return {
            "magnification": sky.sum() / light.sum() * (np.diff(rays) / np.diff(axis)[0])[0] ** 2,
            "half_light_radius": np.quantile(distance, 0.5, weights=light, method="inverted_cdf"),
        }

    @cached_property
    def lens_light(self) -> np.ndarray:
        """The lens galaxy and any satellite, without noise."""
        return self._observe(self.light, *self._numerics.coordinates_evaluate)

    @cached_property
    def sigma(self) -> np.ndarray:
        """σ before resampling. That is right for sums of pixels, and too high for a single one."""
        return self._sigma_with(self.arcs)

    @cached_property
    def image(self) -> np.ndarray:
        """Arcs, lens light and resampled noise."""
        sigma = np.pad(self.sigma, 1, "edge")
        white = sigma * np.random.default_rng([self.seed, 1]).standard_normal(sigma.shape)
        return self.arcs + self.lens_light + convolve2d(white, self.resampling, "valid")

    def write(self, folder: Path) -> dict[str, Any]:
        """Writes the files, and returns an entry of `lenses`."""
        psf = self.psf if self.stated_psf is None else self.stated_psf
        files = {"image": self.image, "noise": self.sigma, "psf": psf}
        if self.mask.any():
            files["mask"] = self.mask.astype(np.uint8)
        folder.mkdir(parents=True, exist_ok=True)
        paths = {name: folder / f"{name}.fits" for name in files}
        for name, array in files.items():
            fits.writeto(paths[name], array, overwrite=True)
        return {
            "observation": paths | {"pixel_scale": self.pixel_scale},
            "redshifts": {"lens": Z_LENS, "source": Z_SOURCE},
            "einstein_radius": self.hint,
        }

    def halo_change(self, x: float, y: float, kappa_s: float, scale_radius: float) -> np.ndarray:
        """What an NFW halo at (x, y) adds to the image, without noise and to all orders.

        Its κ is 2 κ_s (1 − F(u))/(u² − 1), at u = θ/`scale_radius`.
        """
        halo = _nfw(x, y, kappa_s, scale_radius)
        alpha = LensModel(["NFW"]).alpha(*self._numerics.coordinates_evaluate, [halo])
        return self._brightness * self._lensed(*(self._rays - alpha)) - self.arcs

    @cached_property
    def _numerics(self) -> Numerics:
        """With a margin, since the PSF brings in light from beyond the frame."""
        side = self.pixels + len(self.psf) - 1
        grid = ImageData(**simulation_util.data_configure_simple(side, self.pixel_scale, 1, 1))
        return Numerics(grid, PSF("PIXEL", kernel_point_source=self.psf), supersampling_factor=RAYS)

    @cached_property
    def _rays(self) -> np.ndarray:
        """[(x, y), ray] in the source plane."""
        p = self.truth
        gamma1, gamma2 = param_util.shear_polar2cartesian(p["phi_ext"], p["gamma_ext"])
        mass = {
            "EPL": {"theta_E": p["einstein_radius"], "gamma": 1 + p["t"]}
            | ellipse(p["x0"], p["y0"], p["q"], p["phi"]),
            "SHEAR": {"gamma1": gamma1, "gamma2": gamma2, "ra_0": p["x0"], "dec_0": p["y0"]},
        }
        if s := self.satellite:
            mass["SIS"] = {"theta_E": s["einstein_radius"], "center_x": s["x"], "center_y": s["y"]}
        centre = {"center_x": p["x0"], "center_y": p["y0"]}
        parts = [*mass.items(), *(("MULTIPOLE", wave | centre) for wave in self.multipoles)]
        parts += self.more_mass
        kinds, values = zip(*parts, *(("NFW", halo) for halo in self.haloes), strict=True)
        x, y = self._numerics.coordinates_evaluate
        planes = [Z_LENS] * len(parts) + list(self.planes)
        several = {"z_source": Z_SOURCE, "lens_redshift_list": planes, "multi_plane": True}
        model = LensModel(list(kinds), cosmo=Planck18, **several if self.planes else {})
        beta = np.array(model.ray_shooting(x, y, list(values)))
        for kx, ky, phase, size in () if self.waves is None else self.waves:
            beta -= np.outer([kx, ky], np.sin(kx * x + ky * y + phase)) * 2 * size / (kx**2 + ky**2)
        return beta

    @cached_property
    def _unscaled_arcs(self) -> np.ndarray:
        return self._lensed(*self._rays)

    @cached_property
    def _brightness(self) -> float:
        """The factor on the source that gives `snr`, with the arcs' own shot noise counted."""

        def excess(factor: float) -> float:
            arcs = factor * self._unscaled_arcs
            return float(np.linalg.norm(arcs / self._sigma_with(arcs))) - self.snr

        return brentq(excess, 0, 1e6)

    def _sigma_with(self, arcs: np.ndarray) -> np.ndarray:
        return np.sqrt((SKY_SIGMA * self.pixel_scale) ** 2 + (arcs + self.lens_light) / SECONDS)

    def _lensed(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        if self.picture:
            return self._blurred(self.picture(x + 1j * y))
        return self._observe(self.source, x, y)

    def _observe(self, profiles: list[Profile], x: np.ndarray, y: np.ndarray) -> np.ndarray:
        model = LightModel(["SERSIC_ELLIPSE"] * len(profiles))
        return self._blurred(model.surface_brightness(x, y, profiles))

    def _blurred(self, brightness: np.ndarray) -> np.ndarray:
        image, margin = self._numerics.re_size_convolve(brightness), len(self.psf) // 2
        return image[margin:-margin, margin:-margin]


def _mass(rng: np.random.Generator) -> dict[str, float]:
    ranges = {
        "x0": (-0.08, 0.08),
        "y0": (-0.08, 0.08),
        "einstein_radius": (0.8, 1.4),
        "t": (0.85, 1.15),
        "q": (0.6, 0.95),
        "phi": (-math.pi / 2, math.pi / 2),
        "gamma_ext": (0.0, 0.08),
        "phi_ext": (-math.pi / 2, math.pi / 2),
    }
    return {name: rng.uniform(*limits) for name, limits in ranges.items()}


def _nfw(x: float, y: float, kappa_s: float, scale_radius: float) -> Profile:
    at_scale_radius = 4 * kappa_s * scale_radius * (1 + math.log(0.5))
    return {"Rs": scale_radius, "alpha_Rs": at_scale_radius, "center_x": x, "center_y": y}


def _source(rng: np.random.Generator, truth: dict[str, float]) -> list[Profile]:
    """A disc of unit flux and its clumps, from behind the lens's centre to outside the astroid."""
    centre = _away(rng, truth, rng.uniform(0, 0.35))
    radius = rng.uniform(0.08, 0.22)
    shape = ellipse(*centre, rng.uniform(0.45, 0.95), rng.uniform(0, math.pi))
    profiles = [sersic(1, radius, rng.uniform(0.7, 2), shape)]
    for _ in range(rng.integers(2, 6)):
        x, y = rng.normal(centre, 0.7 * radius)
        shape = ellipse(x, y, rng.uniform(0.6, 1), rng.uniform(0, math.pi))
        profiles.append(sersic(rng.uniform(0.03, 0.12), rng.uniform(0.025, 0.06), 0.5, shape))
    return profiles


def _lens_light(rng: np.random.Generator, truth: dict[str, float]) -> list[Profile]:
    """A bulge and an envelope, of magnitude 17 to 18 together, each a little off the mass."""
    flux, bulge = rng.uniform(1500, 3800), rng.uniform(0.2, 0.5)
    x, y = rng.normal((truth["x0"], truth["y0"]), 0.01)
    parts = [
        (bulge * flux, rng.uniform(0.3, 0.7), rng.uniform(2.5, 4)),
        ((1 - bulge) * flux, rng.uniform(1.3, 2.5), rng.uniform(1, 2)),
    ]
    profiles = []
    for part in parts:
        q, phi = min(rng.normal(truth["q"], 0.07), 0.99), rng.normal(truth["phi"], 0.17)
        profiles.append(sersic(*part, ellipse(x, y, q, phi)))
    return profiles


def _satellite(
    rng: np.random.Generator, truth: dict[str, float]
) -> tuple[dict[str, float], Profile]:
    """The mass and the light of a small galaxy just outside the ring."""
    x, y = _away(rng, truth, rng.uniform(1.2, 1.6))
    einstein_radius = rng.uniform(0.06, 0.15)
    # Faber and Jackson's L ∝ σ⁴ ∝ θ_E².
    light = sersic(5000 * einstein_radius**2, rng.uniform(0.1, 0.2), 2, ellipse(x, y, 1, 0))
    return {"x": x, "y": y, "einstein_radius": einstein_radius}, light


def _instrument(rng: np.random.Generator, pixel_scale: float) -> tuple[np.ndarray, np.ndarray]:
    """The weights of a shift by 0.15–0.3 pixels along each axis, and the PSF after it."""
    shift = rng.uniform(0.15, 0.3, 2) * rng.choice((-1, 1), 2)  # y, x
    resampling = np.outer(*(1 - abs(np.arange(-1, 2) - shift[:, None])).clip(0))
    half = round(0.36 / pixel_scale)
    # Drawn against the shift, so that the core ends in the middle, as a measured PSF's does.
    y, x = (np.indices((2 * half + 1,) * 2) - half + shift[:, None, None]) * pixel_scale
    z = (x + 1j * y) * np.exp(1j * rng.uniform(0, 2 * math.pi))
    width = rng.uniform(0.042, 0.055)
    core = np.exp(-(z.real**2 + (z.imag / rng.uniform(0.75, 0.9)) ** 2) / (2 * width**2))
    coma = 0.12 * np.exp(-(abs(z - 0.08 - 0.08j) ** 2) / (2 * width**2))
    wings = 0.05 * (1 + abs(z / 0.15) ** 2) ** -2
    psf = convolve2d(core + coma + wings, resampling)
    return resampling, psf / psf.sum()


def _mask(
    rng: np.random.Generator, truth: dict[str, float], share: float, pixels: int, pixel_scale: float
) -> np.ndarray:
    """A wedge that spares the galaxy's core, or a half-plane, over `share` of the ring."""
    y, x = (np.indices((pixels, pixels)) - (pixels - 1) / 2) * pixel_scale
    z = (x - truth["x0"] + 1j * (y - truth["y0"])) / truth["einstein_radius"]
    z *= np.exp(1j * rng.uniform(0, 2 * math.pi))
    if rng.random() < 0.5:
        return (abs(np.angle(z)) < math.pi * share) & (abs(z) > 0.3)
    return z.real > math.cos(math.pi * share)


def _away(rng: np.random.Generator, truth: dict[str, float], radii: float) -> tuple[float, float]:
    """A point so many Einstein radii from the lens, in any direction."""
    distance, angle = radii * truth["einstein_radius"], rng.uniform(0, 2 * math.pi)
    return truth["x0"] + distance * math.cos(angle), truth["y0"] + distance * math.sin(angle)


def ellipse(x: float, y: float, q: float, phi: float) -> Profile:
    e1, e2 = param_util.phi_q2_ellipticity(phi, q)
    return {"center_x": x, "center_y": y, "e1": e1, "e2": e2}


def sersic(flux: float, radius: float, index: float, ellipse: Profile) -> Profile:
    profile = {"amp": 1.0, "R_sersic": radius, "n_sersic": index} | ellipse
    return profile | {"amp": flux / LightModel(["SERSIC_ELLIPSE"]).total_flux([profile])[0]}
