"""A constructed plant's history, from arithmetic of its own, and ways to hand it to `fit` and `report`.

`python -m tests.support.historian` writes config/starter/history.csv anew.
"""

from datetime import UTC, datetime
from types import SimpleNamespace

import numpy as np
from scipy.signal import lfilter

from agent.files.exports.tags import identifier
from agent.files.site import SiteFile, load_site
from agent.files.text import read_toml
from models.fit.history import gather
from models.fit.samples import Samples
from models.formulation.steady import steady_state
from models.study.plant import signal_of
from tests.support.cases import ROOT

START = datetime(2027, 1, 4, tzinfo=UTC).timestamp()
STARTER = ROOT / "config" / "starter"
STARTER_SHORTAGES = [("steam", 81, 6, 0.55), ("steam", 230.5, 3, 0.5), ("steam", 391, 9, 0.6)]


def with_errors(data, random, utilities=0.1, inputs=0.03):
    """The data of a site file for a plant whose figures are off from `data`'s by up to these shares."""
    areas = {}
    for name, area in data["areas"].items():
        areas[name] = dict(area)
        for side, most in (("utilities", utilities), ("inputs", inputs), ("outputs", inputs)):
            areas[name][side] = {
                n: _times(term, 1 + random.uniform(-most, most)) for n, term in area.get(side, {}).items()
            }
    return data | {"areas": areas}


def _times(term, factor):
    """An amount of exactly 1 is what the rate is counted in, and so has no error."""
    if isinstance(term, dict):
        return term | {"per_unit": _times(term["per_unit"], factor)}
    return term if term == 1 else term * factor


def wandering(random, count, step_hours, low, high, every_hours=8.0):
    """Held at a random value for a random time, and then at another."""
    moves = np.cumsum(random.random(count) < step_hours / every_hours)
    return random.uniform(low, high, moves[-1] + 1)[moves]


def drifting(random, count, step_hours, hours):
    """Of deviation 1, and correlated over about `hours`."""
    keep = np.exp(-step_hours / hours)
    return lfilter(
        [np.sqrt(1 - keep**2)], [1, -keep], random.normal(size=count), zi=[keep * random.normal()]
    )[0]


def run_plant(site, seed, days=30, step=300, shortages=(), rates=None, noise=0.01, drift=0.0):
    """Each signal's readings, with `noise` on every sample and a `drift` over six hours on the flow meters.

    The rates wander between 65% and 97% of the steady state, unless `rates` gives them. A shortage is
    (utility, first hour, hours, available), and cuts the users by one factor.
    """
    random, hours = np.random.default_rng(seed), step / 3600
    clock = np.arange(round(days * 24 / hours)) * hours
    if rates is None:
        rates = {
            name: wandering(random, len(clock), hours, 0.65 * rate, 0.97 * rate)
            for name, rate in steady_state(site).rates.items()
        }
    rates, shares = dict(rates), {name: np.ones(len(clock)) for name in site.utilities}
    for name, first, length, available in shortages:
        during = (clock >= first) & (clock < first + length)
        shares[name][during] = available
        _cut(
            site,
            rates,
            "utilities",
            name,
            np.where(during, available * site.utilities[name].capacity, np.inf),
        )
    for name in (name for name, product in site.products.items() if not product.buy):
        _cut(site, rates, "inputs", name, _total(site, rates, "outputs", name) + 0 * clock)

    def read(flow, drift=0.0):
        error = noise * random.normal(size=len(clock)) + drift * drifting(random, len(clock), hours, 6)
        return flow * (1 + error)

    signals = {f"areas.{name}.rate": read(rate) for name, rate in rates.items()}
    for name, utility in site.utilities.items():
        if utility.kind == "continuous":
            use = _total(site, rates, "utilities", name) + (utility.demand or 0.0)
            signals[f"utilities.{name}.flow"] = read(use, drift)
        if utility.curve:
            levels, available = np.array(utility.curve).T
            order, beyond = (
                np.argsort(available),
                0.1 * (levels[available.argmax()] - levels[available.argmin()]),
            )
            level = np.interp(shares[name], available[order], levels[order]) + beyond * (shares[name] == 1)
            signals[f"utilities.{name}.signal"] = level + noise * np.ptp(levels) / 10 * random.normal(
                size=len(clock)
            )
    for name, area in site.areas.items():
        for flow in area.flows():
            signals[f"areas.{name}.{flow.side}.{flow.name}.flow"] = read(_flow(flow, rates[name]), drift)
    for name, product in site.products.items():
        sales = surplus = (
            _total(site, rates, "outputs", name) - _total(site, rates, "inputs", name) + 0 * clock
        )
        if tank := product.tank:
            sales = surplus * (1 + 0.3 * np.sin(clock / 5 + random.uniform(0, 6)))
            level = tank.aim + hours * (np.cumsum(surplus - sales) - (surplus - sales))
            error = noise * (tank.max - tank.min) / 10 * random.normal(size=len(clock))
            signals[f"products.{name}.level"] = level + error
        signals[f"products.{name}.sales"] = read(sales, drift)
    return SimpleNamespace(times=START + 3600 * clock, signals=signals, rates=rates)


def record_study(plant, scenario, run, seed, noise=0.01, step=300):
    """What a historian would hold of a study's `run` on `plant`, with `noise` on every flow."""
    random, net, steps = np.random.default_rng(seed), run.net, run.steps
    clock = np.arange(0, scenario.hours, step / 3600)
    at = np.searchsorted(steps.end, clock + 1e-6)
    rates = dict(zip(net.areas, steps.rates[:, at], strict=True))
    flows = {f"areas.{name}.rate": rate for name, rate in rates.items()}
    for name, area in plant.areas.items():
        flows |= {
            f"areas.{name}.utilities.{f.name}.flow": _flow(f, rates[name])
            for f in area.flows()
            if f.side == "utilities"
        }
    flows |= {
        f"utilities.{name}.flow": _total(plant, rates, "utilities", name) + 0 * clock
        for name in plant.utilities
    }
    flows |= {f"products.{name}.sales": steps.sales[row, at] for row, name in enumerate(plant.products)}
    signals = {name: flow * random.normal(1, noise, len(clock)) for name, flow in flows.items()}
    for row, (name, product) in enumerate(plant.products.items()):
        if product.tank:
            level = np.interp(clock, [0, *steps.end], [run.first_levels[row], *steps.levels[row]])
            signals[f"products.{name}.level"] = random.normal(level, noise * product.tank.max / 10)
    for row, (name, utility) in enumerate(plant.utilities.items()):
        if utility.curve or utility.header:
            shares = steps.available[row]
            missing = np.maximum(steps.demand[row] - shares * (utility.capacity or 0.0), 0)
            shown = [signal_of(utility, *pair) for pair in zip(shares, missing, strict=True)]
            signals[f"utilities.{name}.signal"] = np.array(shown)[at]
    return SimpleNamespace(times=scenario.start.timestamp() + 3600 * clock, signals=signals)


def _flow(flow, rate):
    return np.where(rate > 0, flow.term.per_unit * rate + flow.term.fixed, flow.term.idle)


def _terms(site, side, name):
    return [
        (a, f) for a, area in site.areas.items() for f in area.flows() if (f.side, f.name) == (side, name)
    ]


def _total(site, rates, side, name):
    return sum(_flow(flow, rates[area]) for area, flow in _terms(site, side, name))


def _cut(site, rates, side, name, most):
    users = _terms(site, side, name)
    if users:
        moving = sum(flow.term.per_unit * rates[area] for area, flow in users)
        over = np.maximum(_total(site, rates, side, name) - most, 0)
        for area, _ in users:
            rates[area] = rates[area] * (1 - over / np.maximum(moving, 1e-9))


def is_own_meter(signal):
    return signal.startswith("areas.") and signal.endswith(".flow")


def history_of(site, run, keep=lambda signal: True):
    """As the readers would deliver it."""
    samples = [Samples(name, name, run.times, values) for name, values in run.signals.items() if keep(name)]
    return gather(site, samples, len(samples), run.times[0], 2 * run.times[-1] - run.times[-2])


def wide_export(site, run, digits=6, also=()):
    """The site's tags as the DCS has them, and the signals in `also` that have no tag. Times are in UTC."""
    tags = {signal.name: signal.tag for signal in site.signals() if signal.name in run.signals}
    columns = {identifier(tag): tag.to_raw(run.signals[name]) for name, tag in tags.items()}
    columns |= {name: run.signals[name] for name in also if name not in tags}
    times = [f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M}" for time in run.times]
    cells = ([f"{value:.{digits}g}" for value in values] for values in columns.values())
    return [["Time (UTC)", *columns], *map(list, zip(times, *cells, strict=True))]


def write_rows(path, rows, separator=","):
    path.write_text("".join(separator.join(map(str, row)) + "\n" for row in rows), encoding="utf-8")
    return path


def starter_plant():
    data = with_errors(read_toml(STARTER / "site.toml"), np.random.default_rng(4), 0.15, 0.04)
    return SiteFile.parse(data, "the starter's plant", folder=STARTER)


def _write_starter():
    """Three weeks up to the day before the starter's first, with the flaws of a real export."""
    site = load_site(STARTER / "site.toml")
    run = run_plant(starter_plant(), 1, days=21, step=1800, shortages=STARTER_SHORTAGES, noise=0.002)
    run.times -= 22 * 86_400
    meters = ["utilities.steam.flow", "utilities.power.flow"]
    meters += ["areas.formalin.inputs.methanol.flow", "areas.penta.outputs.formate.flow"]
    rows = wide_export(site, run, digits=4, also=meters)
    for row in rows[300:309]:
        row[1] = "I/O Timeout"
    rows[640][2] = "3.4E+38"
    write_rows(STARTER / "history.csv", rows)


if __name__ == "__main__":
    _write_starter()
