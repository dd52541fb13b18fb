"""Runs the soak, and prints its verdict."""

import argparse
import math
import random
import statistics
import tempfile
import time
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path

from agent.files.site import load_site
from agent.history.outbox import summary
from agent.history.reading import open_store
from benchmarks.soak import wrong_file
from benchmarks.soak.servers import Influx3Front, ServerFaults
from benchmarks.soak.witness import Witness
from models.days import HOUR
from tests.support.cases import case_path
from tests.support.influx import InfluxDB
from tests.support.programs import free_port, wait_for
from tests.support.rig import Rig, example
from tests.support.sites import merged

SECONDS_PER_FAULT, MOST_MB = 4, 250
MOST_SHOWN = 10
"""Failed checks of one kind that are printed."""
START = datetime(2027, 1, 4, 5, tzinfo=UTC)
ODDS = {
    "bad_input": 22, "refused_write": 10, "clamped_write": 4, "utility_loss": 12, "not_following": 8,
    "broken_orders": 8, "reload": 8, "killed_solver": 6, "hung_solver": 2, "influx_down": 7, "full_disk": 6,
    "trip": 3, "frozen_server": 3, "restarted_server": 1.5, "killed_agent": 7,
    "no_data": 6, "suspended": 3, "frozen_gateway": 6, "degraded": 4, "slow_session": 2, "dead_plc": 4,
    "late_write": 5, "changed_range": 3, "influx_fault": 12, "boiler_outage": 8, "broken_prices": 8,
}  # fmt: skip
NEED_SERVER = (
    "bad_input", "refused_write", "clamped_write", "utility_loss", "not_following", "trip", "no_data",
    "suspended", "frozen_gateway", "degraded", "slow_session", "dead_plc", "late_write", "changed_range",
    "boiler_outage",
)  # fmt: skip
TAKE_SERVER = ("frozen_server", "restarted_server")
ONE_AT_A_TIME = (
    {"no_data", "degraded", "slow_session"},
    {"bad_input", "changed_range"},
    {"changed_range", "reload"},
    {"reload", "killed_agent"},
    {"influx_down", "influx_fault"},
    # The simulator reads these files as it starts.
    *({"restarted_server", kind} for kind in ("reload", "broken_orders", "broken_prices")),
)
"""The faults of each set would undo one another, or the alarm by which one is judged."""
HISTORY_TAGS = 4


def drive(rig, witness, faults, rng, days, meters=None):
    """Cause faults at an even pace until the days are over. Returns how many there were of each kind."""
    odds = ODDS | (wrong_file.ODDS if meters else {})
    began, active, counts, noted, waiting = time.monotonic(), {}, Counter(), 0.0, None
    while (day := (time.monotonic() - began) * rig.clock.speed / 86_400) < days or active:
        assert rig.agent.poll() is None, "the agent ended by itself:\n" + rig.log[-3000:]
        for kind, (fault, until) in list(active.items()):
            if time.monotonic() >= until:
                next(fault, None)
                del active[kind]
        if day < days and counts.total() < (time.monotonic() - began) / SECONDS_PER_FAULT:
            kind = waiting or rng.choices(list(odds), list(odds.values()))[0]
            waiting = kind if kind in TAKE_SERVER else None  # or it would seldom find the server free
            if allowed(kind, active, early=day < days / 3):
                waiting = None
                fault = getattr(meters if kind in wrong_file.ODDS else faults, kind)()
                active[kind] = (fault, next(fault) + time.monotonic())
                counts[kind] += 1
        if witness.sees_server:
            witness.look()
            answer_the_page(rig)
        if time.monotonic() - noted > 2:
            noted = time.monotonic()
            witness.note_memory(24 * day)
            if meters:
                meters.look()
        time.sleep(0.1)
    return counts


def allowed(kind, active, early):
    """The agent is killed only in the first third, so that one process shows its memory over the rest."""
    if kind in active or (kind == "killed_agent" and not early):
        return False
    if any(kind in kinds and kinds & active.keys() for kinds in ONE_AT_A_TIME):
        return False
    if kind in TAKE_SERVER:
        return not active.keys() & {*NEED_SERVER, *TAKE_SERVER}
    return kind not in NEED_SERVER or not active.keys() & set(TAKE_SERVER)


def answer_the_page(rig):
    """As an operator would: accept each stop and restart, and say truly whether an area runs."""
    status = rig.get("status")
    for name, area in status.get("areas", {}).items():
        if area["waiting"]:
            rig.act("accept", area=name, sequence=status["sequence"])
        if area["meter_doubt"]:
            rig.act("confirm", area=name, running=rig.dcs.get(f"Areas.{name}.Rate") > 0)


def lost_samples(witness, influx):
    rows = influx.query('SELECT "value", "status" FROM "process" GROUP BY "signal"')
    delivered = {(row["signal"], row["time"]): row["value"] for row in rows}
    same = lambda a, b: b is None if math.isnan(a) else a == b  # noqa: E731
    return [
        key
        for key, value in witness.stored.items()
        if key not in delivered or not same(value, delivered[key])
    ]


def report(days, counts, witness, lost, store):
    print(
        f"{days:g} plant days, {counts.total()} faults: "
        + ", ".join(f"{n} {k}" for k, n in counts.most_common())
    )
    print(f"{witness.pair.moves} moves from one server to the other")
    print("Checks: " + ", ".join(f"{n} {kind}" for kind, n in witness.checks.items()))
    for kind, breaches in witness.breaches.items():
        print(f"{len(breaches)} failed: {kind}", *breaches[:MOST_SHOWN], sep="\n  ")
    last = [(hour, mb) for pid, hour, mb in witness.memory if pid == witness.memory[-1][0]]
    quarter = max(1, len(last) // 4)
    early, late = (
        statistics.median(mb for _, mb in part) for part in (last[quarter : 2 * quarter], last[-quarter:])
    )
    peak = max(mb for *_, mb in witness.memory)
    span = (last[-1][0] - last[0][0]) / 24
    rows = [
        (f"{len(lost)} of {len(witness.stored)} stored samples are not in InfluxDB", not lost),
        (
            f"The store counts {store['lost']} points lost and {store['rejected']} set aside",
            not store["lost"] + store["rejected"],
        ),
        (f"{sum(map(len, witness.breaches.values()))} checks failed", not witness.breaches),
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
    parser.add_argument("--days", type=float, default=20)
    parser.add_argument("--speed", type=float, default=600, help="plant seconds per real second")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="a new folder in which to leave the logs and the store")
    parser.add_argument("--wrong-file", action="store_true", help=wrong_file.__doc__)
    options = parser.parse_args()
    rng = random.Random(options.seed)
    with (
        tempfile.TemporaryDirectory() as scratch,
        InfluxDB(Path(scratch) / "influx") as influx,
        Influx3Front(influx) as front,
    ):
        folder = options.keep or Path(scratch) / "site"
        folder.mkdir()
        errors_seed = options.seed if options.wrong_file else None
        with new_rig(folder, front.url, options.speed, errors_seed) as rig:
            witness = Witness(rig)
            rig.dcs.set("ShedSeconds", witness.SHED_SECONDS)
            witness.expect_advice()
            meters = wrong_file.LyingMeters(rig, witness, rng) if options.wrong_file else None
            witness.plant = wrong_file.true_plant(rig.site, options.seed) if meters else rig.site
            counts = drive(rig, witness, ServerFaults(rig, front, witness, rng), rng, options.days, meters)
            witness.expect_advice()
            witness.note_stored()
            wait_for(lambda: not any("Influx" in alarm for alarm in rig.get("status")["alarms"]), 120)
            assert rig.stop_agent() == 0
            witness.note_stored()
        with open_store(rig.state_dir) as db:
            store = summary(db)
        report(options.days, counts, witness, lost_samples(witness, influx), store)
        if meters:
            print(meters.summary())


def prices_for_a_year():
    """The demo's five weeks of hourly prices, over and over."""
    heading, *rows = case_path("demo/prices.csv").read_text().splitlines()
    first, prices = datetime.fromisoformat(rows[0].split(",")[0]), [row.split(",")[1] for row in rows]
    hours = (f"{first + n * HOUR:%Y-%m-%d %H:%M},{prices[n % len(prices)]}" for n in range(366 * 24))
    return "\n".join([heading, *hours, ""])


def new_rig(folder, influx_url, speed, errors_seed=None):
    """The demo site on a redundant pair, with its loops' modes as texts and as bits of one word."""
    demo, scenario = example("demo"), None
    if errors_seed is not None:
        demo, scenario = wrong_file.with_meters(demo), wrong_file.scenario(errors_seed)
    steered = [name for name, area in demo["areas"].items() if "advice_tag" in area]
    (folder / "prices.csv").write_text(prices_for_a_year())
    modes = [{"node": f"s={name}.MODE", "true_when": ["CAS", "RCAS"]} for name in steered]
    modes[::2] = [{"node": "s=REMOTE", "bit": bit} for bit in range(len(modes[::2]))]
    recorded = {f"T{n}": {"node": "s=TEMPERATURES", "index": n} for n in range(HISTORY_TAGS)}
    changes = {
        "utilities": {name: {"delay_seconds": 0.3} for name in demo["utilities"]},
        "areas": {name: {"following_tag": mode} for name, mode in zip(steered, modes, strict=True)},
        "series": {"power_price": {"file": "prices.csv"}},
        "plan": {"time_limit_seconds": 3, "horizon_days": 14},
        "dispatch": {"time_limit_seconds": min(2, 1800 / speed), "risk": 0.05},  # or it comes too late
        "opcua": {
            "bad_input_seconds": 0.5,
            "write_seconds": 1.5,
            "alive_tag": "s=SCANS",
            "alive_seconds": 1.5,
        },
        "history": {"url": influx_url, "bucket": "plant", "tags": recorded},
        "hmi": {"opcua": f"opc.tcp://127.0.0.1:{free_port()}"},
    }
    orders, start = case_path("demo/orders.csv").read_text(), START
    rig = Rig(
        folder, merged(demo, changes), speed=speed, start=start, orders=orders, scenario=scenario, quiet=True
    )
    rig.write_site({"opcua": {"endpoint": [rig.site.opcua.endpoint, f"opc.tcp://127.0.0.1:{free_port()}"]}})
    rig.site = load_site(rig.site_path)
    return rig


if __name__ == "__main__":
    main()
