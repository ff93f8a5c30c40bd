"""A Snakemake logger plugin: one line of progress, warnings, and the cause of each failure.

The published `rich` plugin counts jobs and gives no time left, and jobs here differ a thousandfold
in length. This one weighs them by their estimated cost.
Snakemake still writes its own log, in .snakemake/log.
"""

import logging
import re
import sys
import time
from pathlib import Path
from typing import Any

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent
from tqdm import tqdm

# Where the output is no terminal, a plain line is written this often at most.
LINE_SECONDS = 30
# Snakemake's greeting, and its ways to say that a job failed without saying why.
_NOISE = re.compile(
    "^Assuming unrestricted|CalledProcessError|^Exiting because|At least one job did"
)
_LOGGED = re.compile(r"^[\d:, -]+ (WARNING|ERROR) (.*)", re.MULTILINE)


class LogHandler(LogHandlerBase):
    writes_to_stream = has_filter = True
    writes_to_file = has_formatter = needs_rulegraph = False

    def __post_init__(self) -> None:
        self._executing, self._failed, self._shown = False, False, set[str]()
        self._begin({})
        self._running: dict[int, Any] = {}
        self._bar: tqdm | None = None

    def emit(self, record: Any) -> None:
        event = getattr(record, "event", None)
        if event == LogEvent.WORKFLOW_STARTED:
            self._executing = True
        elif hasattr(record, "seconds"):
            self._begin(record.seconds)
        elif event == LogEvent.JOB_INFO:
            self._running[record.jobid] = record
            self._draw()
        elif event == LogEvent.JOB_FINISHED and (job := self._running.pop(record.job_id, None)):
            self._done += self._seconds.pop(record.job_id, 0)
            for level, text in _LOGGED.findall(_read(job.log)):
                self._say(f"{level}: {text}")
            self._draw()
        elif event == LogEvent.JOB_ERROR:
            self._running.pop(record.jobid, None)
            self._failed = True
            # Where SLURM has a reason, that follows; and a group's other jobs are not to blame.
            self._say(failure(record.rule_name, record.log, record.indent or bool(record.rule_msg)))
        elif event != LogEvent.GROUP_ERROR and not _NOISE.search(record.msg):
            wanted = ("WARNING: ", "Complete log") if self._failed else "WARNING: "
            if (
                record.levelno >= logging.ERROR
                or record.msg.startswith(wanted)
                or not self._executing
            ):
                self._say(record.msg)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        super().close()

    def _begin(self, seconds: dict[int, float]) -> None:
        """`seconds` is each job's estimate, by its number."""
        self._seconds, self._count, self._done = dict(seconds), len(seconds), 0.0
        self._total, self._started, self._written = sum(seconds.values()), time.monotonic(), -1e9
        if sys.stderr.isatty() and seconds:
            # With nrows, because tqdm hides itself in a terminal that does not state its height.
            self._bar = tqdm(total=self._total, bar_format="{bar:20} {desc}", leave=False, nrows=9)

    def _draw(self) -> None:
        if not self._running:
            return
        now = time.monotonic()
        stages = ", ".join(dict.fromkeys(job.rule_name for job in self._running.values()))
        text = f"{stages}: {self._count - len(self._seconds)} of {self._count} jobs done"
        if self._done > 0.03 * self._total:  # the first jobs say little about the pace
            left = (now - self._started) * max(0, self._total / self._done - 1)
            text += f", about {tqdm.format_interval(left)} left"
        if self._bar is not None:
            self._bar.n = min(self._done, self._total)
            self._bar.set_description_str(text)
        elif now - self._written >= LINE_SECONDS:
            self._written = now
            print(text, file=sys.stderr, flush=True)

    def _say(self, text: str) -> None:
        if text and text not in self._shown:
            self._shown.add(text)
            tqdm.write(text, sys.stderr)


def failure(rule: str, logs: list[str], explained: bool) -> str:
    """From the job's own log: its message, or else the end of its traceback."""
    text = _read(logs)
    errors = [message for level, message in _LOGGED.findall(text) if level == "ERROR"]
    if "Traceback" in text:
        errors.append(text.strip().splitlines()[-1])
    if not errors and not explained:
        errors = ["It left no message, so it was probably killed for want of memory or disk."]
    return f"ringfisher: {rule} failed: {errors[-1]} (log: {_path(logs)})" if errors else ""


def _path(logs: list[str]) -> Path:
    return Path(logs[0] if logs else "").resolve()


def _read(logs: list[str]) -> str:
    return _path(logs).read_text(errors="replace") if _path(logs).is_file() else ""
