"""`sitepilot fit` on a year of 100 tags at one minute, wide and long, beside the bare reader.

On a busy machine only the CPU seconds mean much. It needs 3 GB of disk.
Each measurement is a process of its own, so that its peak memory is its own.
"""

import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from agent.cli.common import out, print_table

DAYS, AREAS = 365, 19
MOST_MB, MOST_TIMES_BARE, MORE_SECONDS = 2000, 3, 30
BARE = "import polars, sys; polars.read_csv(sys.argv[1])"
"""It splits the rows and converts the numbers, but leaves the times as text."""


class Measured(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float
    output: str


def _site() -> dict:
    """A chain of areas with five tags each, and three utilities with five between them."""
    curve = {"curve": [[8.0, 0.0], [12.0, 1.0]]}
    utilities = {
        "steam": curve | {"capacity": 600, "flow_tag": "s=FI020.PV", "signal_tag": "s=PI020.PV"},
        "water": curve | {"capacity": 6000, "flow_tag": "s=FI030.PV", "signal_tag": "s=PI030.PV"},
        "power": {"capacity": 400, "flow_tag": "s=JI040.PV"},
    }
    products, areas = {}, {}
    for n in range(1, AREAS + 1):
        tags = {"level_tag": f"s=LI{n}01.PV", "sales_tag": f"s=FI{n}90.PV"}
        products[f"p{n}"] = {"margin": 100 * n, "tank": {"max": 500}} | tags
        areas[f"a{n}"] = {
            "product": f"p{n}",
            "min_rate": 3,
            "max_rate": 10,
            "rate_tag": f"s=FI{n}00.PV",
            "inputs": {f"p{n - 1}": 0.5} if n > 1 else {},
            "utilities": {
                "steam": {"per_unit": 2.5, "flow_tag": f"s=FI{n}10.PV"},
                "water": {"per_unit": 30, "flow_tag": f"s=FI{n}20.PV"},
                "power": 1.5,
            },
        }
    site = {"name": "A year", "timezone": "Europe/Stockholm"}
    return {"site": site, "utilities": utilities, "products": products, "areas": areas}


def _write(folder: Path) -> None:
    """Both exports have local times, with no offsets."""
    import numpy as np
    import polars as pl
    import tomli_w

    from agent.files.exports.tags import identifier
    from agent.files.site import SiteFile
    from tests.support.historian import run_plant, with_errors

    (folder / "site.toml").write_text(tomli_w.dumps(_site()))
    plant = SiteFile.parse(with_errors(_site(), np.random.default_rng(0)), "plant")
    run = run_plant(plant, 0, DAYS, 60, [("steam", hour, 6, 0.5) for hour in range(100, DAYS * 24, 300)])
    times = pl.from_epoch(pl.Series(run.times.astype(int))).dt.replace_time_zone("UTC")
    times = times.dt.convert_time_zone("Europe/Stockholm").dt.strftime("%Y-%m-%d %H:%M:%S")
    columns = {identifier(signal.tag): run.signals[signal.name] for signal in plant.signals()}
    pl.DataFrame({"Time": times, **columns}).write_csv(folder / "wide.csv", float_precision=4)
    with (folder / "long.csv").open("wb") as file:
        for name, values in columns.items():
            rows = pl.DataFrame({"DateTime": times, "TagName": name, "Value": values, "OPCQuality": 192})
            rows.write_csv(file, include_header=not file.tell(), float_precision=4)


def _measure(*arguments: object) -> Measured:
    began = time.monotonic()
    with tempfile.TemporaryFile("w+") as output:
        command = [sys.executable, *map(str, arguments)]
        process = subprocess.Popen(command, stdout=output, stderr=subprocess.STDOUT)
        _, process.returncode, usage = os.wait4(process.pid, 0)
        output.seek(0)
        cpu_seconds = usage.ru_utime + usage.ru_stime
        return Measured(time.monotonic() - began, cpu_seconds, usage.ru_maxrss / 1000, output.read())


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        writer = multiprocessing.get_context("spawn").Process(target=_write, args=(folder,))
        writer.start()
        writer.join()
        fit, rows = ("-m", "agent", "fit", folder / "site.toml", "--json"), []
        for path in (folder / "wide.csv", folder / "long.csv"):
            bare, ours = _measure("-c", BARE, path), _measure(*fit, path, "--out", folder / "fitted.toml")
            result = json.loads(next(line for line in ours.output.splitlines() if line.startswith("{")))
            settled = f"{sum(term['used'] for term in result['terms'])} of {len(result['terms'])}"
            size = f"{path.stat().st_size / 1e6:,.0f} MB"
            out.print(f"{path.stem}: {size}, {len(result['tags'])} tags, {settled} terms settled")
            for name, at in (("seconds", 0), ("CPU seconds", 1)):
                rows.append((path.stem, name, bare[at], ours[at], MOST_TIMES_BARE * bare[at] + MORE_SECONDS))
            rows.append((path.stem, "peak MB", bare.megabytes, ours.megabytes, float(MOST_MB)))
        header = ("Layout", "Measure", "Bare reader", "fit", "At most", "Target")
        rows = [(*row, "met" if row[3] <= row[4] else "MISSED") for row in rows]
        print_table("A year at one minute", header, rows)
        os.truncate(folder / "wide.csv", 2 * (folder / "wide.csv").stat().st_size)
        refusal = _measure(*fit, folder / "wide.csv")
        out.print(f"A wide file of twice the size, after {refusal.seconds:.1f} s: {refusal.output}")


if __name__ == "__main__":
    main()
