"""The deflection up to which one lens's response is linear."""

from ringfisher.analysis.forecast.linearity import linear_limit
from ringfisher.model.response.linearization import Linearization
from ringfisher.pipeline.stages import response
from ringfisher.pipeline.stages.task import Task


def run(task: Task) -> None:
    scene, case = response.scene(task.input("response")), task.load("response", Linearization)
    task.write({"linear_limit": linear_limit(scene, case)})
