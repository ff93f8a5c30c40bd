"""The configuration that Snakemake was given: by files, by flags, by a Snakefile or as a module."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from snakemake.common.configfile import load_configfile
from snakemake.logging import logger
from snakemake.utils import update_config

from ringfisher.io.readers.config import load_layers, merge
from ringfisher.io.settings.config import Config
from ringfisher.locations import PACKAGE


def config_of(workflow: Any, root: Path) -> Config:
    """`root` is the folder of our Snakefile."""
    if not workflow.modifier.is_main_snakefile():
        if not workflow.config:
            logger.warning("The module has no `config`, so ringfisher takes its defaults.")
        return load_layers([], workflow.config)
    # Snakemake has read the files too, but by YAML 1.1's rules, and has merged their tables.
    given = list(workflow.overwrite_configfiles)
    files = [Path(file) for file in workflow.configfiles[len(given) :]] + given
    overrides = dict(workflow.config_settings.config or {})
    if alone := Path(workflow.main_snakefile).parent.resolve() == root.resolve():
        workflow.overwrite_configfiles.clear()  # or each cluster job would read them again
    if workflow.config != workflow.config_settings.overwrite_config:
        read: dict[str, Any] = {}  # so as to find what a Snakefile's own code has set
        for file in files:
            update_config(read, load_configfile(file))
        overrides = merge(_changed(workflow.config, read), overrides)
    if not files:
        homes = [Path.cwd(), root] if alone and not root.is_relative_to(PACKAGE) else [Path.cwd()]
        files = [home / "config.yaml" for home in homes if (home / "config.yaml").exists()][:1]
        logger.info(f"Settings: {files[0] if files else 'the defaults'}")
    return load_layers(files, overrides)


def _changed(now: Mapping[str, Any], before: Mapping[str, Any]) -> dict[str, Any]:
    def nested(key: str) -> bool:
        tables = isinstance(now[key], Mapping) and isinstance(before.get(key), Mapping)
        return tables and key not in ("lenses", "models")

    different = (key for key in now if key not in before or now[key] != before[key])
    return {key: _changed(now[key], before[key]) if nested(key) else now[key] for key in different}
