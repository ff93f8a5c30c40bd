"""`python -m ringfisher.pipeline.execute LOG`: the command of every rule.

Standard input describes the job, as `Job.description` does. The job reads nothing else of the
configuration, so its cost does not depend on what else the run holds.
"""

import dataclasses
import gc
import hashlib
import importlib
import inspect
import json
import logging
import os
import sys
import time
import typing
from collections.abc import Callable
from contextlib import ExitStack, suppress
from importlib.machinery import PathFinder, SourceFileLoader
from importlib.metadata import version
from pathlib import Path
from types import CodeType
from typing import Any

from ringfisher.errors import InputError, RingfisherError, why_unfittable

log = logging.getLogger("ringfisher")
# Set where a progress display shows the jobs' warnings and errors, so that they need not.
DISPLAY_VARIABLE = "RINGFISHER_DISPLAY"
# The modules of stages that are spared the seconds which torch takes to load.
WITHOUT_TORCH = ("source", "stores", "results")


def main(log_file: str) -> int:
    gc.set_threshold(1_000_000)  # importing torch makes a million objects, and none is garbage
    job = json.load(sys.stdin)
    if not os.environ.get(DISPLAY_VARIABLE):  # nobody reads the logs of jobs that succeed
        aloud = logging.StreamHandler(os.fdopen(os.dup(2), "w"))
        aloud.setLevel(logging.WARNING)
        aloud.setFormatter(logging.Formatter("ringfisher: %(message)s"))
        log.addHandler(aloud)
    with Path(log_file).open("w") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    log.setLevel(logging.INFO)
    try:
        code = json.loads(Path(job["code"]).read_bytes())
        require_planned(code["files"], code["libraries"])
        execute(job)
    except RingfisherError as error:
        log.error("%s", error)
        return 1
    return 0


def require_planned(files: dict[str, str], libraries: dict[str, str]) -> None:
    """From now on, refuse any module of ours but the one that the run's keys were made from."""
    advice = "since the run was planned. Run again; finished work that it cannot affect is kept."
    for name, planned in libraries.items():
        if (found := version(name)).split("+")[0] != planned.split("+")[0]:  # less +cpu or +cu130
            raise InputError(f"{name} has changed from {planned} to {found} {advice}")

    def checked(name: str, path: str) -> bytes:
        source = Path(path).read_bytes()
        if hashlib.sha256(source).hexdigest() != files.get(name):
            raise InputError(f"{path} has changed {advice}")
        return source

    # Checking each module as it loads leaves no moment in which an edit could slip through.
    class Loader(SourceFileLoader):
        def get_code(self, fullname: str) -> CodeType:
            return compile(checked(fullname, self.path), self.path, "exec", dont_inherit=True)

    class Finder(PathFinder):
        @classmethod
        def find_spec(cls, fullname: str, path: Any = None, target: Any = None) -> Any:
            if not fullname.startswith("ringfisher."):
                return None
            spec = super().find_spec(fullname, path, target)
            if spec and spec.origin:
                spec.loader = Loader(fullname, spec.origin)
            return spec

    for module in list(sys.modules.values()):
        spec = getattr(module, "__spec__", None)
        if spec and spec.name.partition(".")[0] == "ringfisher":
            checked(spec.name, spec.origin)
    sys.meta_path.insert(0, Finder)


def execute(job: dict[str, Any]) -> None:
    from ringfisher.io.readers.files import sha256
    from ringfisher.io.storage.atomic import remove
    from ringfisher.io.storage.chunks import FAILURE, BadChunkError, Chunk, write_chunk
    from ringfisher.io.storage.keys import CHUNK, recorded_key, write_receipt

    started, folder, key = time.perf_counter(), Path(job["folder"]), job["key"]
    log.info("%s for %s", job["function"], job["outputs"][0])

    def require_planned_files() -> None:
        for path, checksum in job["checksums"].items():
            if sha256(Path(path)) != checksum:
                raise InputError(f"{path} has changed since the run started. Run again.")

    def given(file: str, key: str | None, wildcards: dict[str, str]) -> Chunk | Path:
        if file.endswith(CHUNK):
            return Chunk(folder / file, str(key), wildcards)
        if key and recorded_key(folder, file) != key:
            raise InputError(f"{folder / file} is not as this run made it. Run again.")
        return folder / file

    require_planned_files()
    module, _, name = job["function"].partition(".")
    inputs = {role: [given(*each) for each in files] for role, files in job["inputs"].items()}
    outputs = [folder / file for file in job["outputs"]]
    sources = {n: c or sha256(folder / file) for n, (file, c) in job.get("sources", {}).items()}
    context = {"outputs": outputs, "chunk": Chunk(outputs[0], key, {}), "input_checksums": sources}

    def call(**more: Any) -> Any:
        stage = getattr(importlib.import_module(f"ringfisher.pipeline.stages.{module}"), name)
        return _call(stage, job["settings"], inputs, context | more)

    def attempt(device: Any) -> Any:
        try:
            return call(device=device)
        except Exception as error:
            if not (job["may_fail"] and (reason := why_unfittable(error))):
                raise
            log.info("the fit stopped here:", exc_info=True)
            log.warning("%s has no results: %s", job["may_fail"], reason)
            return {FAILURE: reason}

    try:
        chunks = [each for files in inputs.values() for each in files if isinstance(each, Chunk)]
        devices = {device for chunk in chunks for device in chunk.devices()}
        failures = (chunk.failure() for chunk in chunks if job["outputs"][0].endswith(CHUNK))
        if failure := next(filter(None, failures), None):
            content = {FAILURE: failure}  # passed on, before anything has loaded torch
        elif module not in WITHOUT_TORCH:
            content, used = _on_device(job, attempt)
            devices |= used
        else:
            content = call(devices=sorted(devices))
    except BadChunkError as error:
        remove(error.path)  # or the next run could take it for finished work again
        raise
    require_planned_files()
    if content is None:
        for file in job["outputs"]:
            write_receipt(folder, file, key)
    else:
        write_chunk(outputs[0], key, content | {"devices": sorted(devices)})
    log.info("done in %.1f s", time.perf_counter() - started)


def _on_device(job: dict[str, Any], work: Callable[[Any], Any]) -> tuple[Any, set[str]]:
    """The flat result of `work`, and the device to record if the job is a heavy one."""
    import torch

    from ringfisher.io.storage.keys import BOOKKEEPING
    from ringfisher.model import device as devices
    from ringfisher.pipeline.gpus import gpu_turn
    from ringfisher.pipeline.records import flatten

    with ExitStack() as stack:
        # Before the first kernel, which takes memory on the current GPU.
        if job["device"] in ("auto", "cuda") and job["shares_gpus"] and torch.cuda.is_available():
            turn = gpu_turn(Path(job["folder"], BOOKKEEPING), torch.cuda.device_count())
            with suppress(RuntimeError):  # choose_device says what is wrong with it
                torch.cuda.set_device(stack.enter_context(turn))
        device = devices.choose_device(job["device"] or "cpu")
        log.info("device: %s", used := devices.describe(device))
        if job["device"] == "auto" and device.type == "cpu" and devices.holds_gpu():
            used = devices.idle_gpu()
        result = devices.in_smaller_blocks_if_need_be(work)(device)
        content = None if result is None else flatten(result)
    return content, {used} if job["device"] else set()


def _call(
    function: Callable[..., Any],
    settings: dict[str, Any],
    inputs: dict[str, list[Any]],
    context: dict[str, Any],
) -> Any:
    """Each argument comes from its namesake, as its annotation asks.

    One without a namesake may be a dataclass, whose fields are then found in the same way.
    """
    from pydantic import TypeAdapter

    arguments = {}
    for name, parameter in inspect.signature(function).parameters.items():
        kind = parameter.annotation
        if name in settings:
            arguments[name] = TypeAdapter(kind).validate_python(settings[name])
        elif inputs.get(name):
            arguments[name] = inputs[name] if typing.get_origin(kind) is list else inputs[name][0]
        elif name in context:
            arguments[name] = context[name]
        elif isinstance(kind, type) and dataclasses.is_dataclass(kind):
            arguments[name] = _call(kind, settings, inputs, context)
    return function(**arguments)


if __name__ == "__main__":
    status = main(*sys.argv[1:])
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status)  # every output is on disk, and unloading torch takes a sixth of a short job
