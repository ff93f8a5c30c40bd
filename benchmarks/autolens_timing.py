"""Times one evaluation of the evidence by PyAutoLens's sparse CPU operator, on one thread.

Run it with the Python of an environment that has `autolens==2026.7.29.1` and numba:

    python benchmarks/autolens_timing.py lens.npz 32 48

The .npz holds `image`, `sigma`, `mask` (true at the pixels to fit) and an odd `psf`, all [y, x];
`pixel_scale` and `einstein_radius` in arcsec; `q`, and `phi` in radians from +x; and `subsamples`,
the rays along a pixel's side. One line of JSON is printed, with CPU `seconds` for each side.
"""

import argparse
import contextlib
import json
import math
import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


def masked_dataset(lens: dict[str, Any]) -> Any:
    """With the sparse operator, which a whole fit makes only once, and so is not timed."""
    import autolens as al
    import numpy as np

    scale, rays = float(lens["pixel_scale"]), int(lens["subsamples"])
    margin = max(lens["psf"].shape) // 2

    # PyAutoLens has row 0 at the top, and wants the PSF's reach inside the frame.
    def framed(name: str, fill: float) -> Any:
        kept = np.where(lens["mask"], lens[name], fill).astype(float)
        return np.pad(kept[::-1], margin, constant_values=fill)

    def array(values: Any) -> Any:
        return al.Array2D.no_mask(np.array(values, dtype=float), pixel_scales=scale)

    dataset = al.Imaging(
        data=array(framed("image", 0)),
        noise_map=array(framed("sigma", 1)),
        psf=al.Convolver(kernel=array(lens["psf"][::-1])),
        over_sample_size_lp=1,  # there is no light profile to sample
        over_sample_size_pixelization=rays,
    )
    mask = al.Mask2D(framed("mask", 0) == 0, pixel_scales=scale)
    return dataset.apply_mask(mask).apply_sparse_operator_cpu()


def evidence(dataset: Any, lens: dict[str, Any], side: int, stretch: float) -> float:
    """ln Z from a new tracer and fit, with the Einstein radius times `stretch`."""
    import autolens as al

    mass = al.mp.PowerLaw(
        einstein_radius=stretch * float(lens["einstein_radius"]),
        ell_comps=al.convert.ell_comps_from(float(lens["q"]), math.degrees(lens["phi"])),
        slope=2.0,
    )
    pixelization = al.Pixelization(al.mesh.RectangularUniform((side, side)), al.reg.Constant(10.0))
    galaxies = [al.Galaxy(0.5, mass=mass), al.Galaxy(1.0, pixelization=pixelization)]
    # Its defaults do work that ringfisher does not.
    settings = al.Settings(
        use_positive_only_solver=False, use_edge_zeroed_pixels=False, use_border_relocator=False
    )
    return float(al.FitImaging(dataset, al.Tracer(galaxies), settings=settings).figure_of_merit)


def measure(path: Path, sides: list[int], repeats: int) -> dict[str, Any]:
    import autolens as al
    import numpy as np

    lens = dict(np.load(path))
    dataset = masked_dataset(lens)
    seconds, evidences = {}, {}
    for side in sides:
        evidences[side] = evidence(dataset, lens, side, 1)  # which also compiles
        times = []
        for repeat in range(1, repeats + 1):
            start = time.process_time()
            evidence(dataset, lens, side, 1 + 1e-4 * repeat)
            times.append(time.process_time() - start)
        seconds[side] = min(times)
    return {
        "version": al.__version__,
        "pixels": int(dataset.mask.pixels_in_mask),
        "seconds": seconds,
        "log_evidence": evidences,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("lens", type=Path, help="the .npz file")
    parser.add_argument("sides", type=int, nargs="+", help="source pixels along a side")
    parser.add_argument("--repeats", type=int, default=5, help="of which the fastest counts")
    arguments = parser.parse_args()
    path = arguments.lens.resolve()
    # Read when numpy and numba load, which is why nothing imports them before this.
    os.environ.update(dict.fromkeys(THREADS, "1"))
    # PyAutoLens logs to the working directory and to the standard output.
    with (
        tempfile.TemporaryDirectory() as scratch,
        contextlib.chdir(scratch),
        contextlib.redirect_stdout(sys.stderr),
    ):
        result = measure(path, arguments.sides, arguments.repeats)
    print(json.dumps(result))


if __name__ == "__main__":
    main()
