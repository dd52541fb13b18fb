"""`study --runs` on two workers against one, as whole commands, start-up included.

python -m benchmarks.many_runs [RUNS]
"""

import json
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SITE = Path(__file__).resolve().parents[1] / "config" / "utility-site" / "economic.toml"
SCENARIO = 'start = "2027-01-04T00:00"\nhours = 168\n'
TARGET = 1.7
PAIRS = 5
"""A virtual machine changes its speed from minute to minute, so one pair of runs settles little."""


def cpu_seconds() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def timed(scenario: Path, runs: int, workers: int) -> tuple[float, float, dict]:
    """Wall seconds, the CPU seconds of all its processes, and the result."""
    command = [sys.executable, "-m", "agent", "study", SITE, "--scenario", scenario, "--json", "--seed", 1]
    command += ["--runs", runs, "--workers", workers]
    began, cpu = time.perf_counter(), cpu_seconds()
    done = subprocess.run([*map(str, command)], stdout=subprocess.PIPE, check=True)
    return time.perf_counter() - began, cpu_seconds() - cpu, json.loads(done.stdout)


def main() -> None:
    runs = int(sys.argv[1]) if sys.argv[1:] else 250
    print(f"{runs} random weeks of the six-area site, each undisturbed and under two policies\n")
    print("one worker, s  its CPU s  two workers, s  their CPU s  speed-up")
    speed_ups, same = [], True
    with tempfile.TemporaryDirectory() as folder:
        (scenario := Path(folder, "week.toml")).write_text(SCENARIO)
        for _ in range(PAIRS):
            (one, cpu_one, alone), (two, cpu_two, shared) = (timed(scenario, runs, n) for n in (1, 2))
            speed_ups.append(one / two)
            same &= alone == shared
            print(f"{one:13.1f}{cpu_one:11.1f}{two:16.1f}{cpu_two:13.1f}{one / two:10.2f}", flush=True)
    median = statistics.median(speed_ups)
    print(f"\nmedian speed-up {median:.2f}, target {TARGET}: {'met' if median >= TARGET else 'MISSED'}")
    print(f"the same result to the last digit: {'met' if same else 'MISSED'}")


if __name__ == "__main__":
    main()
