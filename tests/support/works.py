"""Constructed sites that make their own steam, with tags for everything."""

import tomllib
from datetime import UTC, datetime, timedelta

from agent.files.site import SiteFile
from tests.support.cases import DATA
from tests.support.sites import merged

START = datetime(2027, 1, 4, tzinfo=UTC)
FIRST_RATES = {"cells_a": 15, "cells_b": 9, "edc": 28, "acid": 3, "evaporator": 26}
FIRST_RATES |= {"boiler_1": 24, "boiler_2": 0, "turbine": 24, "letdown": 0}

BOILER_HOUSE = {
    "site": {"name": "Boiler house", "timezone": "UTC", "currency": "EUR"},
    "series": {"town": {"value_tag": "s=town.PV"}},
    "utilities": {
        "gas": {"unit": "MW", "buy": {"price": 10}},
        "hp": {"unit": "t/h", "header": {"normal": 40, "deadband": 0.5, "gain": 2}, "delay_seconds": 0.1},
        "lp": {"unit": "t/h", "demand": "town", "sell": {"price": 0}},
        "air": {"unit": "m3/h", "capacity": 50, "tank": {"min": 10, "max": 90}},
    },
    "products": {"resin": {"margin": 100}},
    "areas": {
        "boiler": {
            "outputs": {"hp": 1},
            "min_rate": 5,
            "max_rate": 30,
            "routes": {"gas": {"utilities": {"gas": 1}}, "waste": {"max_rate": 4}},
        },
        "spare": {"outputs": {"hp": 1}, "min_rate": 4, "max_rate": 15, "cost": 20, "warmup_hours": 1},
        "turbine": {"min_rate": 2, "max_rate": 10, "cost": -5, "utilities": {"hp": 1}, "outputs": {"lp": 1}},
        "letdown": {"max_rate": 30, "utilities": {"hp": 1}, "outputs": {"lp": 1}, "swing": "lp"},
        "reactor": {"product": "resin", "min_rate": 1, "max_rate": 5, "utilities": {"lp": 4, "air": 1}},
    },
}
"""With the town at 4, calm: the reactor makes 5, and the boiler 24, of which the turbine takes 10."""


def with_tags(data):
    data = merged(data, {})
    for name, utility in data["utilities"].items():
        utility |= {} if utility.get("kind") == "on_off" else {"flow_tag": f"s={name}.FLOW"}
        utility |= {"signal_tag": f"s={name}.PV"} if "header" in utility else {}
    for name, stored in (data["products"] | data["utilities"]).items():
        stored |= {"level_tag": f"s={name}.LEVEL"} if "tank" in stored else {}
        stored |= (
            {"sales_tag": f"s={name}.SOLD", "advice_tag": f"s={name}.SELL"} if "margin" in stored else {}
        )
    for name, area in data["areas"].items():
        area |= {"rate_tag": f"s={name}.RATE", "advice_tag": f"s={name}.ADV"}
        area |= {"available_tag": f"s={name}.READY"}
        for key, route in area.get("routes", {}).items():
            route |= {"rate_tag": f"s={name}.{key}.RATE", "advice_tag": f"s={name}.{key}.ADV"}
    handshake = {f"{key}_tag": f"s=ADV.{key.upper()}" for key in ("heartbeat", "valid", "sequence")}
    opcua = {"endpoint": "opc.tcp://127.0.0.1:4840", "namespace": "urn:test:dcs", "security": "none"}
    return data | {"opcua": opcua | handshake}


def boiler_house(**changes):
    return SiteFile.parse(merged(with_tags(BOILER_HOUSE), changes), "site.toml")


def chlor_alkali():
    return with_tags(tomllib.loads((DATA / "chlor-alkali" / "site.toml").read_text()))


def price_file(prices, start=START):
    """One price for each hour from `start`."""
    rows = (f"{(start + timedelta(hours=n)).isoformat()},{price}\n" for n, price in enumerate(prices))
    return "time,price\n" + "".join(rows)
