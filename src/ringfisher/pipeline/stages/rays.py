"""Trace one lens's rays, which serve every source resolution."""

from typing import Any

from ringfisher.io.settings.lenses import MacroParameters
from ringfisher.model.lens.detector import PixelGrid
from ringfisher.model.lens.macro import MacroModel
from ringfisher.model.response.scene import TracedLens
from ringfisher.model.scenes import macro_model, trace_annulus
from ringfisher.pipeline.records import restore
from ringfisher.pipeline.stages.task import Task


def run(task: Task, **settings: Any) -> None:
    model = macro_of(task)
    if "observation" in task.job.inputs:
        observed = task.input("observation").read()
        detector = restore(PixelGrid, observed, task.device, "detector")
        psf = model.fiducial.new_tensor(observed["psf"])
        task.write(TracedLens.trace(model, detector, psf, observed["supersampling"]))
    else:
        task.write(trace_annulus(model, **settings["detector"]))


def macro_of(task: Task) -> MacroModel:
    """The model that the rays job `task` traces."""
    lens = task.job.settings.get("lens")
    if lens is None:
        lens = MacroParameters.model_validate(dict(task.input("observation").read()["macro"]))
    return macro_model(lens, task.job.settings["macro"], task.device)
