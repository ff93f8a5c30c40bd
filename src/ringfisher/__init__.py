"""How much of a dark-matter signal in a strong lens survives the mass model and the source.

The names in `__all__` are the public interface. Everything else may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ringfisher.case import Case
    from ringfisher.errors import RingfisherError
    from ringfisher.io.readers.config import load_config
    from ringfisher.io.storage.stores import open_store
    from ringfisher.pipeline.slurm.cases import submit_cases

__all__ = ["Case", "RingfisherError", "load_config", "open_store", "submit_cases"]

# Loaded on first use, because a dry run imports this package and must not wait for torch.
_HOMES = {
    "Case": "case",
    "RingfisherError": "errors",
    "load_config": "io.readers.config",
    "open_store": "io.storage.stores",
    "submit_cases": "pipeline.slurm.cases",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ringfisher' has no attribute '{name}'")
    return getattr(importlib.import_module(f"ringfisher.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
