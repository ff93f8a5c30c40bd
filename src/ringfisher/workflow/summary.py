"""The few lines that end a run."""

from ringfisher.workflow.plan import Plan


def summary(plan: Plan) -> str:
    return f"Results are in {plan.config.output}"
