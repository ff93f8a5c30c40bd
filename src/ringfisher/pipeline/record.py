"""What a finished run writes about itself, beside its results. The report shows both files."""

import json

import yaml

from ringfisher.io.settings.config import Config
from ringfisher.io.storage.atomic import atomically
from ringfisher.pipeline.plan import Plan
from ringfisher.pipeline.summary import summary


def record(plan: Plan) -> str:
    """Returns the summary."""
    text = summary(plan)
    files = {"summary.txt": f"{text}\n", "resolved-config.yaml": config_yaml(plan.config)}
    for name, content in files.items():
        with atomically(plan.config.output / name) as partial:
            partial.write_text(content, encoding="utf-8")
    return text


def config_yaml(config: Config) -> str:
    """Every setting, as a file that `load_config` reads back."""
    values = json.loads(config.model_dump_json())
    for name, lens in config.lenses.items():
        if not lens.is_observed:
            values["lenses"][name] = lens.parameters.model_dump()
    return yaml.safe_dump(values, sort_keys=False, allow_unicode=True, default_flow_style=None)
