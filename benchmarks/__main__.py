"""`python -m benchmarks [NAME …]`."""

import importlib
import os
import sys

from benchmarks.measuring import isolated, yardstick

NAMES = (
    "solvers",
    "scale",
    "workflow",
    "lenses",
    "subhalos",
    "injection",
    "calibration",
    "reconstruction",
    "evidence",
    "pinned",
    "real_lenses",
    "archive",
    "troubled",
    "false_alarms",
    "completeness",
    "account",
    "perturbers",
    "filters",
    "posterior",
    "band_powers",
    "coverage",
    "limit",
    "survey",
    "one_in_seventy",
    "pyhalo",
    "bands",
    "interferometer",
)

if __name__ == "__main__":
    chosen = sys.argv[1:] or NAMES
    if unknown := set(chosen) - set(NAMES):
        sys.exit(f"No benchmark called {', '.join(unknown)}. Use any of: {', '.join(NAMES)}")
    unit = isolated(yardstick)
    print(f"yardstick: {unit:.2f} s on {os.cpu_count()} cores", flush=True)
    for name in chosen:
        print(f"\n{name}", flush=True)
        for line in importlib.import_module(f"benchmarks.{name}").report(unit):
            print(f"  {line}", flush=True)
