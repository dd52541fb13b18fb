"""The papers' two months, as whole `study` commands with every policy.

python -m benchmarks.study_month
"""

import json
import resource
import subprocess
import sys
import time
from pathlib import Path

CONFIG = Path(__file__).resolve().parents[1] / "config"
TARGET_SECONDS = 30


def main() -> None:
    print(
        f"{'site':<14}{'runs':>5}{'seconds':>9}{'CPU s':>7}{'stops':>7}{'delivered, % of orders':>25}  target"
    )
    for name in ("monthly-site", "two-areas"):
        command = [sys.executable, "-m", "agent", "study", CONFIG / name / "site.toml", "--json"]
        command += ["--scenario", CONFIG / name / "scenario.toml"]
        began, cpu = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        result = json.loads(subprocess.run([*map(str, command)], stdout=subprocess.PIPE, check=True).stdout)
        seconds, cpu = (
            time.perf_counter() - began,
            sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - cpu,
        )
        shares = [100 * result["delivered"][p] / due for p, due in result["ordered"].items() if due]
        met = (
            seconds < TARGET_SECONDS and not result["stops"] and 99.95 < min(shares) <= max(shares) < 100.001
        )
        print(
            f"{name:<14}{len(result['policies']) + 1:>5}{seconds:>9.1f}{cpu:>7.1f}{result['stops']:>7}"
            f"{f'{min(shares):.3f} to {max(shares):.3f}':>25}  "
            f"100%, no stop, under {TARGET_SECONDS} s: {'met' if met else 'MISSED'}"
        )


if __name__ == "__main__":
    main()
