"""The real agent beside the real simulator: a steam header loses 45% for six hours, and nobody predicts it.

Then the simulator's own CPU use in fast time, beside the same simulator in real time.

python -m benchmarks.header_loss
"""

import contextlib
import io
import logging
import tempfile
import time
from pathlib import Path

import psutil

from tests.support.rig import Rig, example
from tests.support.sites import merged

HEADER = {"normal": 12.0, "deadband": 0.2, "gain": 10.0}
CAPACITY, SHARE, HOURS, SPEED = 60.0, 0.55, 6.0, 400


def header_loss(folder: Path) -> list[tuple[str, str, str, bool]]:
    steam = {"curve": None, "header": HEADER, "delay_seconds": 0.3}
    site = merged(example("polyol-chain"), {"utilities": {"mp_steam": steam}})
    with Rig(folder, site, speed=SPEED, scenario={"trip_minutes": 15}) as rig:
        rig.wait_valid()
        time.sleep(3)
        dcs, trace = rig.dcs, []
        normal, start = dcs.get("Utilities.mp_steam.Demand"), dcs.get("Hour")
        dcs.set("Utilities.mp_steam.Limit", SHARE)
        while (hour := dcs.get("Hour") - start) < HOURS + 3.5:
            if hour >= HOURS:
                dcs.set("Utilities.mp_steam.Limit", 1.0)
            trace.append((hour, dcs.get("Utilities.mp_steam.Demand")))
            time.sleep(0.1)
        stops = sum(dcs.get(f"Areas.{name}.Stops") for name in site["areas"])
    cut = next(hour for hour, load in trace if load < SHARE * CAPACITY + 2)
    held = [load for hour, load in trace if cut <= hour < HOURS]
    sag = max(0.0, max(held) - SHARE * CAPACITY) / HEADER["gain"]
    swing = (max(held) - min(held)) / CAPACITY
    back = next((hour for hour, load in trace if hour > HOURS and load > 0.97 * normal), float("inf")) - HOURS
    return [
        ("load cut after", f"{60 * cut:.0f} min", "under 15 min", cut < 0.25),
        ("trips", f"{stops:.0f}", "0", stops == 0),
        ("deepest sag after the cut", f"{sag:.2f} bar", "about the deadband, 0.2", sag < 0.25),
        ("swing of the load after the cut", f"{swing:.1%}", "under 5% of capacity", swing < 0.05),
        ("back at full load after", f"{back:.1f} h", "under 3 h", back < 3),
    ]


def cpu_share(folder: Path, speed: float) -> tuple[float, float]:
    """The simulator's share of one core with the agent connected, and how many real seconds it lags."""
    with Rig(folder, example("polyol-chain"), speed=speed, scenario={}) as rig:
        rig.wait_valid()
        simulator, hour, began = psutil.Process(rig.simulator.pid), rig.dcs.get("Hour"), time.monotonic()
        share = simulator.cpu_percent(8) / 100
        return share, time.monotonic() - began - (rig.dcs.get("Hour") - hour) * 3600 / speed


def main() -> None:
    logging.getLogger("asyncua").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        rows = header_loss(Path(tempfile.mkdtemp(dir=folder)))
        (slow, _), (fast, lag) = (cpu_share(Path(tempfile.mkdtemp(dir=folder)), speed) for speed in (1, 7200))
    rows.append(("simulator at 7200x, of a core", f"{fast:.1%} (1x: {slow:.1%})", "keeps up", abs(lag) < 0.5))
    for what, figure, target, met in rows:
        print(f"{what:<34}{figure:<20}{target:<26}{'met' if met else 'MISSED'}")


if __name__ == "__main__":
    main()
