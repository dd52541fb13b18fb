"""`study --runs` on two workers against one, as whole commands, start-up included.

python -m benchmarks.many_runs [RUNS]
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SITE = Path(__file__).resolve().parents[1] / "config" / "utility-site" / "economic.toml"
SCENARIO = 'start = "2027-01-04T00:00"\nhours = 168\n'
TARGET = 1.7


def timed(scenario: Path, runs: int, workers: int) -> tuple[float, dict]:
    command = [sys.executable, "-m", "agent", "study", SITE, "--scenario", scenario, "--json", "--seed", 1]
    command += ["--runs", runs, "--workers", workers]
    began = time.perf_counter()
    done = subprocess.run([*map(str, command)], stdout=subprocess.PIPE, check=True)
    return time.perf_counter() - began, json.loads(done.stdout)


def main() -> None:
    runs = int(sys.argv[1]) if sys.argv[1:] else 300
    with tempfile.TemporaryDirectory() as folder:
        (scenario := Path(folder, "week.toml")).write_text(SCENARIO)
        (one, alone), (two, shared) = (timed(scenario, runs, workers) for workers in (1, 2))
    print(f"{runs} random weeks of the six-area site, each undisturbed and under two policies\n")
    print(f"{'workers':<9}{'seconds':>9}{'runs/s':>9}")
    for workers, seconds in ((1, one), (2, two)):
        print(f"{workers:<9}{seconds:>9.1f}{runs / seconds:>9.2f}")
    print(f"\nspeed-up {one / two:.2f}, target {TARGET}: {'met' if one / two >= TARGET else 'MISSED'}")
    print(f"the same result to the last digit: {'met' if alone == shared else 'MISSED'}")


if __name__ == "__main__":
    main()
