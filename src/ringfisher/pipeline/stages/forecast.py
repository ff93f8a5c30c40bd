"""One lens's forecast for every population model."""

from typing import Any

import numpy as np
import torch
from scipy.special import ndtr
from torch import Tensor

from ringfisher.analysis.binning import WavenumberBins
from ringfisher.analysis.forecast.populations import PopulationForecast, Realizations
from ringfisher.analysis.forecast.whitening import whitener
from ringfisher.io.storage.lenses import stack_padded
from ringfisher.io.storage.variables import VARIABLES
from ringfisher.model.basis.annulus import AnnulusBasis
from ringfisher.pipeline.job import Job
from ringfisher.pipeline.records import flatten
from ringfisher.pipeline.stages.case import marginalized
from ringfisher.pipeline.stages.task import Task


def run(task: Task, significance: float, bands: int, seed: int, **settings: Any) -> None:
    def joined(jobs: list[Job], name: str, axis: int) -> Tensor:
        parts = [task.of(job).read()[name] for job in jobs]
        return torch.as_tensor(np.concatenate(parts, axis), device=task.device)

    basis, inputs = task.load("basis", AnnulusBasis), task.job.inputs
    case, projector, strength = marginalized(task, **settings)
    w = whitener(projector, torch.ones_like(case.image).diag())
    models = [
        Realizations(w @ joined(signal, "signal", 1), joined(drawn, "coefficients", 0))
        for signal, drawn in zip(inputs["signal"], inputs["population"], strict=True)
    ]
    k = basis.k.cpu().numpy()
    # Below one wave across the annulus there are a handful of modes, which join the first band.
    bins = WavenumberBins(k.clip(min=min(k.max(), np.pi / (basis.r_out - basis.r_in))), bands)
    forecast = PopulationForecast(w @ case.mode_columns(basis), k, bins, seed)
    limit = task.input("linearity").read()["linear_limit"]
    results = [
        flatten(result | {"nonlinear_share": (joined(signal, "shift", 0) > limit).double().mean()})
        for result, signal in zip(forecast.run(models, significance), inputs["signal"], strict=True)
    ]
    # What a model has too few realisations for stays NaN.
    empty = {"model": np.nan, "model band": np.full(len(bins.k), np.nan)}
    content = {
        name: stack_padded([result.get(name, empty.get(dims)) for result in results])
        for name, (dims, *_) in VARIABLES["forecast"].items()
        if dims.startswith("model")
    }
    task.write(
        content
        | {
            "model": [jobs[0].settings["name"] for jobs in inputs["signal"]],
            "band_k": bins.mean(k),
            "band_k_min": [k[band].min() for band in bins.members.T],
            "band_k_max": [k[band].max() for band in bins.members.T],
            "significance": significance,
            "quoted_false_positive_rate": ndtr(-significance),
            "fiducial_strength": strength,
        }
    )
