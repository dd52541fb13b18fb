"""`study --runs` on two workers against one, as whole commands, start-up included.

python -m benchmarks.many_runs [RUNS]
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SITE = Path(__file__).resolve().parents[1] / "config" / "utility-site" / "economic.toml"
SCENARIO = 'start = "2027-01-04T00:00"\nhours = 168\n'
TARGET = 1.7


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
    with tempfile.TemporaryDirectory() as folder:
        (scenario := Path(folder, "week.toml")).write_text(SCENARIO)
        (one, cpu_one, alone), (two, cpu_two, shared) = (timed(scenario, runs, n) for n in (1, 2))
    print(f"{runs} random weeks of the six-area site, each undisturbed and under two policies\n")
    print(f"{'workers':<9}{'seconds':>9}{'CPU s':>9}{'runs/s':>9}")
    for workers, seconds, cpu in ((1, one, cpu_one), (2, two, cpu_two)):
        print(f"{workers:<9}{seconds:>9.1f}{cpu:>9.1f}{runs / seconds:>9.2f}")
    print(f"\nspeed-up {one / two:.2f}, target {TARGET}: {'met' if one / two >= TARGET else 'MISSED'}")
    print(f"by CPU time, two idle cores allow at most {2 * cpu_one / cpu_two:.2f}")
    print(f"the same result to the last digit: {'met' if alone == shared else 'MISSED'}")


if __name__ == "__main__":
    main()
