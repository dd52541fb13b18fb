"""Runs the soak, and prints its verdict."""

import argparse
import math
import random
import statistics
import tempfile
import time
from collections import Counter
from datetime import UTC, datetime, timedelta
from pathlib import Path

from benchmarks.soak.faults import Faults
from benchmarks.soak.witness import Witness
from tests.support.cases import case_path
from tests.support.influx import InfluxDB
from tests.support.programs import free_port, wait_for
from tests.support.rig import Rig, example
from tests.support.sites import merged

SPEED, FAULTS_PER_DAY, MOST_MB = 3600, 7.5, 250
START = datetime(2027, 1, 4, 5, tzinfo=UTC)
ODDS = {
    "bad_input": 22, "refused_write": 10, "clamped_write": 4, "utility_loss": 12, "not_following": 8,
    "broken_orders": 8, "reload": 8, "killed_solver": 6, "hung_solver": 2, "influx_down": 7, "full_disk": 6,
    "trip": 3, "frozen_server": 3, "restarted_server": 1.5, "killed_agent": 7,
}  # fmt: skip
NEED_SERVER = ("bad_input", "refused_write", "clamped_write", "utility_loss", "not_following", "trip")
TAKE_SERVER = ("frozen_server", "restarted_server")


def drive(rig, witness, faults, rng, days):
    """Cause faults at an even pace until the days are over. Returns how many there were of each kind."""
    began, active, counts, noted = time.monotonic(), {}, Counter(), 0.0
    while (day := (time.monotonic() - began) * SPEED / 86_400) < days or active:
        assert rig.agent.poll() is None, "the agent ended by itself:\n" + rig.log[-3000:]
        for kind, (fault, until) in list(active.items()):
            if time.monotonic() >= until:
                next(fault, None)
                del active[kind]
        if day < days and counts.total() < day * FAULTS_PER_DAY:
            kind = rng.choices(list(ODDS), list(ODDS.values()))[0]
            if allowed(kind, active, early=day < days / 3):
                fault = getattr(faults, kind)()
                active[kind] = (fault, next(fault) + time.monotonic())
                counts[kind] += 1
        if witness.sees_server:
            witness.look()
        if time.monotonic() - noted > 5:
            noted = time.monotonic()
            witness.note_memory(24 * day)
            accept_restarts(rig)
        time.sleep(0.1)
    return counts


def allowed(kind, active, early):
    """The agent is killed only in the first third, so that one process shows its memory over the rest."""
    if kind in active or (kind == "killed_agent" and (not early or "reload" in active)):
        return False
    if kind == "reload":
        return "killed_agent" not in active
    if kind in TAKE_SERVER:
        return not active.keys() & {*NEED_SERVER, *TAKE_SERVER}
    return kind not in NEED_SERVER or not active.keys() & set(TAKE_SERVER)


def accept_restarts(rig):
    status = rig.get("status")
    for name, area in status.get("areas", {}).items():
        if area["waiting"]:
            rig.act("accept", area=name, sequence=status["sequence"])


def lost_samples(witness, influx):
    delivered = {(p["signal"], p["time"]): p["value"] for p in influx.points("process")}
    same = lambda a, b: b is None if math.isnan(a) else a == b  # noqa: E731
    return [
        key
        for key, value in witness.stored.items()
        if key not in delivered or not same(value, delivered[key])
    ]


def report(days, counts, witness, lost):
    print(
        f"{days:g} plant days, {counts.total()} faults: "
        + ", ".join(f"{n} {k}" for k, n in counts.most_common())
    )
    print("Checks of valid advice: " + ", ".join(f"{n} {kind}" for kind, n in witness.checks.items()))
    for breach in witness.breaches[:20]:
        print("  " + breach)
    last = [(hour, mb) for pid, hour, mb in witness.memory if pid == witness.memory[-1][0]]
    quarter = max(1, len(last) // 4)
    early, late = (
        statistics.median(mb for _, mb in part) for part in (last[quarter : 2 * quarter], last[-quarter:])
    )
    peak = max(mb for *_, mb in witness.memory)
    span = (last[-1][0] - last[0][0]) / 24
    rows = [
        (f"{len(lost)} of {len(witness.stored)} stored samples are not in InfluxDB", not lost),
        (f"{len(witness.breaches)} breaches by valid advice", not witness.breaches),
        (f"Peak memory {peak:.0f} MB, against {MOST_MB}", peak < MOST_MB),
        (
            f"Over one process's {span:.0f} days, the last quarter's memory is {late / early:.3f} times "
            f"the second's ({late:.0f} and {early:.0f} MB)",
            late < 1.03 * early,
        ),
    ]
    for text, met in rows:
        print(f"{'met   ' if met else 'MISSED'} {text}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=float, default=30)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="a new folder in which to leave the logs and the store")
    options = parser.parse_args()
    rng = random.Random(options.seed)
    with tempfile.TemporaryDirectory() as scratch, InfluxDB(Path(scratch) / "influx") as influx:
        folder = options.keep or Path(scratch) / "site"
        folder.mkdir()
        changes = {
            "utilities": {name: {"delay_seconds": 0.3} for name in example("demo")["utilities"]},
            "plan": {"time_limit_seconds": 3, "horizon_days": 14},
            "dispatch": {"time_limit_seconds": 1, "risk": 0.05},
            "opcua": {"bad_input_seconds": 0.5},
            "history": {"url": influx.url, "bucket": "plant"},
            "hmi": {"opcua": f"opc.tcp://127.0.0.1:{free_port()}"},
        }
        data, orders = merged(example("demo"), changes), case_path("demo/orders.csv").read_text()
        start = START - timedelta(hours=4)
        with Rig(folder, data, speed=SPEED, start=start, orders=orders, quiet=True) as rig:
            witness = Witness(rig)
            rig.dcs.set("ShedSeconds", witness.SHED_SECONDS)
            rig.wait_valid()
            counts = drive(rig, witness, Faults(rig, influx, witness, rng), rng, options.days)
            rig.wait_valid()
            witness.note_stored()
            wait_for(lambda: not any("Influx" in alarm for alarm in rig.get("status")["alarms"]), 120)
            assert rig.stop_agent() == 0
            witness.note_stored()
        report(options.days, counts, witness, lost_samples(witness, influx))


if __name__ == "__main__":
    main()
