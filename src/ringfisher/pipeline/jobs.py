"""The Snakefile's rules, seen as jobs that have a key and a cost.

A job's key is a hash of its settings, of the contents of the files that they name, of its stage's
code and of its inputs' keys. Every output records the key that it was made for. That, and not
Snakemake's own records, which can be lost, decides whether a file is up to date.
"""

import hashlib
import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic_core import to_jsonable_python
from snakemake.io import ancient
from snakemake.iocontainers import Wildcards

from ringfisher.io.storage.keys import BOOKKEEPING, recorded_key
from ringfisher.pipeline.costs import Cost
from ringfisher.pipeline.requests import Request
from ringfisher.pipeline.run import Run, files_in

# An input of every job: `ancient`, unless the job's output has another key. It is a folder because
# Snakemake forgives a newer file whose checksum is the same.
CHANGES = f"{BOOKKEEPING}/settings-or-code"
# The rules that a lens's own data can defeat. As a setting, this would enter their keys.
MAY_FAIL = ("observation", "mock", "search", "completeness", "posterior", "reach")


class Jobs:
    """The first five methods are for the rules' directives, and take the rule's name."""

    def __init__(
        self,
        run: Run,
        rules: Any,
        prefix: str,
        memo: dict[str, str] | None,
        planning: Callable[[], None],
    ) -> None:
        """Snakemake's paths are the output folder's with `prefix`. `memo` has known keys.

        `planning` is called for each job while Snakemake builds its graph.
        """
        self._planning = planning
        self.run, self.rules, self.prefix, self.memo = run, rules, prefix, memo
        self.settings_of: dict[str, dict[str, Any]] = {}
        self.cost_of: dict[str, Callable[[Any], Cost]] = {}
        self._jobs: dict[tuple[str, ...], Job] = {}
        self._expanding = False

    def job(self, rule: str, /, **settings: Any) -> Callable[..., str]:
        """The arguments of the rule's stage: values, or functions of the wildcards."""
        self.settings_of[rule] = settings
        # Snakemake keeps no record of a param that takes `input`. This one holds paths, which
        # may change without a rerun.
        return lambda wildcards, input: self.of(rule, wildcards).description()

    def changes(self, rule: str) -> Callable[[Any], str]:
        def marker(wildcards: Any) -> str:
            self._planning()
            checked = not self._expanding and self.memo is None  # a cluster job is forced anyway
            if not (checked and (stale := self.of(rule, wildcards).stale_outputs())):
                return ancient(CHANGES)
            path = self.run.config.output / CHANGES
            for file in stale:
                if file.stat().st_mtime >= path.stat().st_mtime:
                    os.utime(path)
                if file.stat().st_mtime >= path.stat().st_mtime:  # a coarse clock, or a fast one
                    os.utime(file, (path.stat().st_mtime - 2,) * 2)
            return CHANGES

        return marker

    def resources(self, rule: str, cost: Callable[[Any], Cost]) -> dict[str, Callable[..., Any]]:
        self.cost_of[rule] = cost

        def resource(name: str) -> Callable[..., Any]:
            return lambda wildcards, attempt: getattr(
                Request.of(self.of(rule, wildcards).cost, self.run.site, attempt), name
            )

        return {each.name: resource(each.name) for each in fields(Request)}

    def threads(self, rule: str) -> Callable[[Any], int]:
        return lambda wildcards: self.of(rule, wildcards).cost.threads

    def group(self, rule: str) -> Callable[[Any], str | None]:
        """Short jobs of one stage share a cluster job; the profile says how many."""

        def name(wildcards: Any) -> str | None:
            job = self.of(rule, wildcards)
            # Snakemake takes a time quadratic in the number of a grouped job's inputs. And within
            # the SLURM job, it would ask for a core for each of those that wait for one member.
            apart = len(job.needs) >= 200 or any(need.stage == job.stage for need in job.needs)
            return f"{job.stage}_group" if job.cost.is_short and not apart else None

        return name

    def of(self, rule: str, wildcards: Any) -> "Job":
        values = dict(sorted(wildcards.items()))
        identity = (rule, *values.values())
        return self._jobs.get(identity) or self._jobs.setdefault(identity, Job(self, rule, values))

    def inputs(self, rule: str, wildcards: Mapping[str, str]) -> dict[str, list["Job"]]:
        """The jobs that make each named input of a rule."""
        self._expanding = True
        try:
            files = getattr(self.rules, rule).rule.expand_input(dict(wildcards))[0]
        finally:
            self._expanding = False
        return {
            role: [self._making(path) for path in ([paths] if isinstance(paths, str) else paths)]
            for role, paths in files.items()
        }

    def wanted(self) -> list["Job"]:
        """All that the rule `all` needs, each after its own needs."""
        return list(_after_needs(self.inputs("all", {})["results"], set()))

    def _making(self, path: str) -> "Job":
        for rule, pattern in self._patterns:
            if match := pattern.match(path):
                return self.of(rule, match.groupdict())
        raise LookupError(f"no stage makes {path}")

    @cached_property
    def _patterns(self) -> list[tuple[str, Any]]:
        rules = {name: getattr(self.rules, name).rule for name in self.settings_of}
        return [(name, file.regex()) for name, rule in rules.items() for file in rule.output]


@dataclass(eq=False)
class Job:
    jobs: Jobs = field(repr=False)
    rule: str
    wildcards: dict[str, str]

    @property
    def stage(self) -> str:
        return "gather" if self.rule.startswith("gather_") else self.rule.removeprefix("lens_")

    @cached_property
    def inputs(self) -> dict[str, list["Job"]]:
        return self.jobs.inputs(self.rule, self.wildcards)

    @property
    def needs(self) -> list["Job"]:
        return [job for jobs in self.inputs.values() for job in jobs]

    @cached_property
    def outputs(self) -> list[str]:
        """Files, relative to the output folder."""
        files = (file for file in self._rule.output if not file.is_directory)
        return [
            str(f.apply_wildcards(self.wildcards)).removeprefix(self.jobs.prefix) for f in files
        ]

    @property
    def settings(self) -> dict[str, Any]:
        wildcards, stated = Wildcards(fromdict=self.wildcards), self.jobs.settings_of[self.rule]
        return {name: v(wildcards) if callable(v) else v for name, v in stated.items()}

    @cached_property
    def cost(self) -> Cost:
        return self.jobs.cost_of[self.rule](Wildcards(fromdict=self.wildcards))

    @cached_property
    def key(self) -> str:
        """Empty for the download, which is named by its URL so that no update fetches it again."""
        return (self.jobs.memo or {}).get(self.rule) or self._computed_key()

    def _computed_key(self) -> str:
        if self.rule == "fetch":
            return ""
        run = self.jobs.run

        def plain(item: Any) -> Any:
            if isinstance(item, Decimal):
                # Computed, so its last digits may differ where a folder is moved to.
                return f"{item:.10g}"
            # Sorted, because a lens keeps its multipoles in the order in which they were written.
            return run.checksums[item] if isinstance(item, Path) else sorted(dict(item).items())

        inputs = {role: [job.key for job in jobs] for role, jobs in self.inputs.items()}
        parts = [run.code.stages[self._function], self.outputs, self.settings, inputs]
        return hashlib.sha256(json.dumps(parts, default=plain).encode()).hexdigest()[:16]

    def stale_outputs(self) -> list[Path]:
        folder = self.jobs.run.config.output
        there = [file for file in self.outputs if (folder / file).exists()]
        return [folder / f for f in there if self.key and recorded_key(folder, f) != self.key]

    def is_done(self) -> bool:
        folder = self.jobs.run.config.output
        return all((folder / file).exists() for file in self.outputs) and not self.stale_outputs()

    def description(self) -> str:
        """All that `ringfisher.pipeline.execute` is told, as JSON."""
        run, settings = self.jobs.run, self.settings
        content = {
            "function": self._function,
            "key": self._computed_key(),
            "settings": settings,
            "inputs": {
                role: [(job.outputs[0], job.key, job.wildcards) for job in jobs]
                for role, jobs in self.inputs.items()
            },
            "outputs": self.outputs,
            "folder": run.config.output,
            "code": run.code_path,
            "device": run.config.device if self.cost.heavy else None,
            "shares_gpus": self.jobs.memo is None,  # a cluster job is given its own
        }
        # The name of a lens whose failure is to be recorded, so that the others can go on.
        others = run.simulated or len(run.observed) > 1
        content["may_fail"] = settings["name"] if self.rule in MAY_FAIL and others else None
        # A store only quotes the files that its settings name, and is told of all that it is from.
        gathers = self.stage == "gather"
        content["checksums"] = {} if gathers else {p: run.checksums[p] for p in files_in(settings)}
        content["sources"] = dict(self._sources()) if gathers else {}
        # Snakemake's report puts params inside a script tag.
        return json.dumps(to_jsonable_python(content)).replace("<", "\\u003c")

    def _sources(self) -> Iterator[tuple[str, tuple[str, str | None]]]:
        """Each file and URL, with the place of its copy or else its checksum."""
        for job in _after_needs(self.needs, set()):
            if job.rule == "fetch":
                yield job.settings["url"], (job.outputs[0], None)
            for path in files_in(job.settings):
                yield str(path), ("", self.jobs.run.checksums[path])

    @property
    def _rule(self) -> Any:
        return getattr(self.jobs.rules, self.rule).rule

    @property
    def _function(self) -> str:
        return f"{Path(self._rule.snakefile).stem}.{self.rule}"


def _after_needs(jobs: Iterable[Job], seen: set[Job]) -> Iterator[Job]:
    for job in jobs:
        if job not in seen:
            seen.add(job)
            yield from _after_needs(job.needs, seen)
            yield job
