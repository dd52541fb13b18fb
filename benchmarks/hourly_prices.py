"""A week of the chlor-alkali works' hours on real prices, against the same MILP in PyPSA on HiGHS.

    python -m venv build/pypsa && build/pypsa/bin/pip install pypsa
    python -m benchmarks.hourly_prices PRICES.csv --column Deutschland/Luxemburg --start 2024-12-09

The states are those of the agent's closed loop, with one boiler trip. PyPSA gets each hour's limits, prices
and worth of stock, by the hour and to the same gap. Times are CPU seconds, without reasons and prices.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import json
import subprocess
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import tomlkit

from agent.files.site import load_site
from benchmarks.dispatch import timed
from models.dispatch.calm import Aim
from models.dispatch.dispatcher import Dispatcher
from models.dispatch.economic import Economic
from models.dispatch.search import FIRST_GAP
from models.solver.deadline import Deadline
from models.study.compare import Study
from models.study.scenario import Scenario
from tests.support.cases import DATA

TRIP = {"area": "boiler_1", "start_hour": 56, "hours": 7, "available": 0}
LEAST_RATIO, MOST_APART = 5, 0.001
"""Profits are equal if they differ by no more than this share of the sales."""


def works(prices, column):
    data = tomlkit.parse((DATA / "chlor-alkali" / "site.toml").read_text())
    series = {"file": str(prices.resolve()), "published": "13:00"}
    data["series"]["power_price"] = series | ({"column": column} if column else {})
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "site.toml")).write_text(tomlkit.dumps(data))
        return load_site(path)


def closed_loop(site, start, hours):
    """Each state that the agent solves, with the seconds that it took."""
    solves, solve = [], Dispatcher.solve

    def watched(dispatcher, state, **_):
        seconds, advice = timed(solve, dispatcher, state, time_limit=600, explain=False)
        solves.append((state, seconds))
        return advice

    scenario = {"start": f"{start}T00:00", "hours": hours, "disturbances": [TRIP] * (hours > 56)}
    with mock.patch.object(Dispatcher, "solve", watched):
        Study(site).run(Scenario.parse(scenario, "the week", site=site))
    return solves


def problem_and_answer(dispatcher, state):
    """The hour for PyPSA, the money in our own answer to it, and that answer's sales."""
    now = dispatcher.horizon(state)
    economic = Economic(now, dispatcher.worth, aim := Aim(now), Deadline())
    path = economic.run_as(economic.choose()[0])
    hour = {
        "hours": path.count,
        "gap": FIRST_GAP * economic.at_stake,
        "commodities": {name: commodity(economic, aim, c) for c, name in enumerate(now.net.commodities)},
        "areas": {name: area(economic, a) for a, name in enumerate(now.net.areas)},
    }
    cost = economic.solver.matrix.value(economic.solver.values(), "money")
    return hour, cost, float((now.net.margin @ path.sales).sum())


def commodity(economic, aim, c):
    net, steps, worth = economic.net, economic.steps, economic.worth

    def hourly(table):
        return np.repeat(table, steps.hours).tolist()

    exchanges = [
        (net.inward[e], hourly(steps.trade_max[e]), hourly(net.inward[e] * steps.price[e]))
        for e in np.flatnonzero(net.traded == c)
    ]
    exchanges += [(1, net.capacity[c], 0.0)] * bool(net.capacity[c])
    exchanges += [(-1, net.max_sales[c], -net.margin[c])] * bool(net.max_sales[c])
    tank = {"min": net.tank_min[c], "max": net.tank_max[c], "level": steps.level[c]}
    tank |= {"aim": economic.model.aim[c, -1], "price": worth.stock[c]}
    tank |= {"excused": aim.inherited[c], "refill_price": worth.refill[c]}
    tank = tank if net.has_tank[c] else {}
    return {"demand": hourly(steps.demand[c]), "exchanges": exchanges, "tank": tank}


def area(economic, a):
    net, now, end = economic.net, economic.now, int(economic.steps.edges[-1])
    terms, was_on, off_hours = net.net_terms, bool(now.was_on[a]), int(net.off_hours[a])
    wanted, least_up = bool(now.ref_rates[a, end - 1] > 0), int(net.min_run_hours[a])

    def flows(activity):
        return {name: k for name, k in zip(net.commodities, terms.per_unit[:, activity], strict=True) if k}

    link = {"p_nom": net.max_rate[a], "committable": bool(net.has_on_off[a])}
    if link["committable"]:
        link |= {
            "p_min_pu": net.least_rate[a] / net.max_rate[a],
            "start_up_cost": net.start_cost[a],
            "shut_down_cost": net.shutdown_cost[a],
            "min_up_time": least_up,
            "min_down_time": off_hours,
            "up_time_before": was_on * max(1, least_up - int(now.committed[a])),
            "down_time_before": (not was_on) * max(1, off_hours - int(now.locked[a])),
        }
    outlasts = np.maximum(0, np.arange(end) + off_hours - end) * economic.worth.outage[a] * wanted
    return {
        "link": link,
        "flows": flows(a),
        "routes": {net.routes[r][1]: flows(len(net.areas) + r) for r in np.flatnonzero(net.route_owner == a)},
        "fixed": {
            name: pair
            for name, *pair in zip(net.commodities, terms.fixed[:, a], terms.idle[:, a], strict=True)
            if any(pair)
        },
        "share": now.area_share[a, :end].tolist(),
        "stop_outlasts": outlasts.tolist(),
        "left_running": net.shutdown_cost[a] * (not wanted),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("prices", type=Path, help="a file of day-ahead prices, as downloaded")
    parser.add_argument("--column", help="its heading, where it has several columns of numbers")
    parser.add_argument("--start", required=True, help="the first day, as in 2024-12-09")
    parser.add_argument("--hours", type=int, default=168)
    parser.add_argument("--every", type=int, default=1, help="compare only every so many hours")
    parser.add_argument("--python", default="build/pypsa/bin/python", help="a Python that has PyPSA")
    arguments = parser.parse_args()
    site = works(arguments.prices, arguments.column)
    solves = closed_loop(site, arguments.start, arguments.hours)[:: arguments.every]
    dispatcher = Dispatcher(site)
    hours, costs, sales = zip(*(problem_and_answer(dispatcher, state) for state, _ in solves), strict=True)
    command = [arguments.python, "-P", str(Path(__file__).with_name("pypsa_hour.py"))]
    lines = "".join(f"{json.dumps(hour)}\n" for hour in hours)
    answers = subprocess.run(command, input=lines, text=True, stdout=subprocess.PIPE, check=True).stdout
    answers = [json.loads(line) for line in answers.splitlines()]
    ours, theirs = [seconds for _, seconds in solves], [answer["seconds"] for answer in answers]
    short = (np.array(costs) - [answer["cost"] for answer in answers]) / sales
    for name, seconds in (("sitepilot", ours), ("PyPSA", theirs)):
        median, high, most = np.quantile(seconds, [0.5, 0.9, 1])
        print(f"{name:10} median {median:.3f} s, nine in ten within {high:.3f} s, longest {most:.3f} s")
    print(f"Our profit less PyPSA's in {len(short)} solves, of the sales: mean {-short.mean():.3%},", end=" ")
    print(f"median {-np.median(short):.3%}, from {-short.max():.3%} to {-short.min():.3%}")
    ratio = np.median(theirs) / np.median(ours)
    met = ratio >= LEAST_RATIO and short.mean() <= MOST_APART
    print(f"{ratio:.1f} times faster; target {LEAST_RATIO} at equal profit: {'met' if met else 'MISSED'}")


if __name__ == "__main__":
    main()
