"""Training on an idle CPU and beside one busy process for each core, by how threads wait."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack

from benchmarks import measuring
from mscc_data.runtime.cores import core_count

MINUTES = measuring.workload(0.25, smoke=0.001)
# An empty setting leaves the choice to mscc. GNU OpenMP's own default is 300,000 turns.
WAITING = {"mscc": {}, "OpenMP's default": {"GOMP_SPINCOUNT": "300000"}}


def steps_per_second(setting, busy_count):
    inherited = {key: value for key, value in os.environ.items() if "OMP_" not in key}
    with ExitStack() as stack:
        for _ in range(busy_count):
            busy = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
            stack.callback(busy.kill)
        run = stack.enter_context(tempfile.TemporaryDirectory())
        options = ("--method", "ms-fit", "--builtin", "--minutes", MINUTES, "-o", run, "--json")
        line = measuring.command("mscc-train", *options)
        result = subprocess.run(line, env=inherited | setting, capture_output=True, check=True)
    summary = json.loads(result.stdout)
    return summary["steps"] / summary["seconds"]


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    for label in measuring.workload(WAITING, smoke=["mscc"]):
        idle = steps_per_second(WAITING[label], busy_count=0)
        busy = steps_per_second(WAITING[label], measuring.workload(core_count(), smoke=1))
        print(f"{label}: {idle:.1f} steps a second, or {busy:.1f}: {idle / busy:.1f} times slower")


if __name__ == "__main__":
    main()
