"""The deflection up to which one lens's response is linear."""

from ringfisher.forecast.linearity import linear_limit
from ringfisher.response.linearization import Linearization
from ringfisher.stages import response
from ringfisher.stages.task import Task


def run(task: Task) -> None:
    scene, case = response.scene(task.input("response")), task.load("response", Linearization)
    task.write({"linear_limit": linear_limit(scene, case)})
