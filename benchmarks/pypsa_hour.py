"""One hour's dispatch as a PyPSA network on HiGHS. `benchmarks.hourly_prices` runs this in PyPSA's own venv.

It reads one problem a line on stdin, and answers each with a line that holds its cost and CPU seconds. It
imports nothing of sitepilot. The seconds are for `create_model` and the solve, and not for the network.
"""

import json
import logging
import os
import sys
import time
import warnings

import numpy as np
import pandas as pd
import pypsa

NO_LIMIT = 1e4
"""Per hour. Far above any flow of the site."""


def add_flow(network, name, bus, sign, most, cost=0.0, least=0.0):
    """`least` to `most` an hour, into `bus` or, with a `sign` of -1, out of it."""
    least, most, cost = (pd.Series(value, network.snapshots, float) for value in (least, most, cost))
    network.add(
        "Generator", name, bus=bus, sign=sign, p_nom=1, p_min_pu=least, p_max_pu=most, marginal_cost=cost
    )


def add_link(network, name, source, flows, **keys):
    for port, (bus, amount) in enumerate(flows.items(), 1):
        keys |= {f"bus{port}": bus, f"efficiency{port if port > 1 else ''}": amount}
    network.add("Link", name, bus0=source, **keys)


def build(hour):
    network = pypsa.Network(snapshots=range(hour["hours"]))
    network.add("Bus", ["rate", *hour["commodities"]])
    add_flow(network, "rate", "rate", 1, NO_LIMIT)
    for name, c in hour["commodities"].items():
        network.add("Load", name, bus=name, p_set=pd.Series(c["demand"]))
        for n, (sign, most, cost) in enumerate(c["exchanges"]):
            add_flow(network, f"{name} {n}", name, sign, np.minimum(most, NO_LIMIT), cost)
        if tank := c["tank"]:
            least = tank["min"] / tank["max"]
            network.add("Store", name, bus=name, e_nom=tank["max"], e_min_pu=least, e_initial=tank["level"])
    for name, area in hour["areas"].items():
        if area["routes"]:
            network.add("Bus", name)
        for route, flows in area["routes"].items():
            add_link(network, f"{name} {route}", "rate", {name: 1} | flows, p_nom=NO_LIMIT)
        source, limits = name if area["routes"] else "rate", {"p_max_pu": pd.Series(area["share"])}
        add_link(network, name, source, area["flows"], **area["link"], **limits)
        for bus in area["fixed"]:
            add_flow(network, f"{name} fixed {bus}", bus, 1, NO_LIMIT, least=-NO_LIMIT)
    return network


def widen(model, hour):
    """What PyPSA's components cannot say: fixed and idle flows, and what is left at the end."""
    status, flow, last = model["Link-status"], model["Generator-p"], hour["hours"] - 1
    for name, area in hour["areas"].items():
        for bus, (running, stopped) in area["fixed"].items():
            drawn = flow.sel(name=f"{name} fixed {bus}", drop=True)
            model.add_constraints(drawn - (running - stopped) * status.sel(name=name, drop=True) == stopped)
        if area["link"]["committable"]:
            late = pd.Series(area["stop_outlasts"]).rename_axis("snapshot")
            model.objective += (model["Link-shut_down"].sel(name=name, drop=True) * late).sum()
            model.objective += area["left_running"] * status.sel(name=name, snapshot=last, drop=True)
    for name, c in hour["commodities"].items():
        if tank := c["tank"]:
            cheap, dear = model.add_variables(0, tank["excused"]), model.add_variables(0)
            level = model["Store-e"].sel(name=name, snapshot=last, drop=True)
            model.add_constraints(level + cheap + dear >= tank["aim"])
            model.objective += tank["refill_price"] * cheap + tank["price"] * dear


def solve(hour):
    network, began = build(hour), time.process_time()
    widen(network.optimize.create_model(include_objective_constant=False), hour)
    options = {"threads": 1, "output_flag": False, "mip_abs_gap": hour["gap"], "mip_rel_gap": 0.0}
    _, ending = network.optimize.solve_model(solver_name="highs", solver_options=options, io_api="direct")
    if ending != "optimal":
        sys.exit(f"PyPSA ended as {ending}")
    seconds = time.process_time() - began
    return {"cost": float(network.objective), "seconds": seconds}


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # HiGHS prints a banner.
    for line in sys.stdin:
        print(json.dumps(solve(json.loads(line))), file=answers, flush=True)
