"""A reduced gas-phase polyethylene reactor, with its pressure and temperature loops closed.

The four inputs, the performance outputs and the operating limits are those of Bosgra, Tousain and van Hessem
(Fig. 7 and Table 5). They publish no equations: the balances and constants here are ours, and describe no
real plant. Gas and bed are each perfectly mixed, the bed's mass is constant and nitrogen is held constant.
Units: kg, kmol, bar, kJ, degrees Celsius and hours.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from models.grades.plugin import Reactor, Variable

MOLAR_MASS = {"ethylene": 28.05, "butylene": 56.11, "hydrogen": 2.016}
KMOL_PER_BAR = 1.67  # 50 m3 of ideal gas at the temperature setpoint
BASE_PRESSURE = 7.5  # bar of the three reacting gases, at a pressure offset of zero
PRESSURE_GAIN = 4.0  # 1/h
PURGE = 0.05  # share of the gas per hour
BED_MASS = 6000.0

ACTIVITY = 520.0  # kg of ethylene per hour, kg of active catalyst and bar of ethylene
ACTIVATION = 4500.0  # activation energy over the gas constant, K
DEACTIVATION = 0.3  # 1/h
BUTYLENE_REACTIVITY = 0.1  # against ethylene's
HYDROGEN_REACTIVITY = 0.05  # chain transfer, against ethylene's propagation

SETPOINT = 87.0
INLET_TEMPERATURE = 20.0  # of feeds and cooling water
REACTION_HEAT = 3600.0  # kJ/kg
FEED_HEAT_CAPACITY = 1.9  # kJ/(kg K)
WATER_HEAT_CAPACITY = 4.18  # kJ/(kg K)
HEAT_CAPACITY = 1.0e5  # kJ/K, of bed, wall and exchanger
EXCHANGER = 8.0e5  # kJ/(h K)
WATER_GAIN = 7000.0  # kg/h per K
WATER_RESET_HOURS = 0.75

MELT_EXPONENT = 3.5  # melt index goes with the mean chain length to the power of minus this


def _equations(v: Mapping[str, Any]) -> dict[str, Any]:
    moles = {gas: v[f"{gas}_held"] / mass for gas, mass in MOLAR_MASS.items()}
    butylene_ratio = moles["butylene"] / moles["ethylene"]
    hydrogen_ratio = moles["hydrogen"] / moles["ethylene"]
    arrhenius = np.exp(ACTIVATION / (SETPOINT + 273.15) - ACTIVATION / (v["temperature"] + 273.15))
    ethylene_used = ACTIVITY * arrhenius * v["active_catalyst"] * moles["ethylene"] / KMOL_PER_BAR
    additions = ethylene_used / MOLAR_MASS["ethylene"]
    butylene_used = additions * BUTYLENE_REACTIVITY * butylene_ratio * MOLAR_MASS["butylene"]
    hydrogen_used = additions * HYDROGEN_REACTIVITY * hydrogen_ratio * MOLAR_MASS["hydrogen"]
    production = ethylene_used + butylene_used + hydrogen_used
    # The pressure loop replaces the ethylene that leaves, and closes the gap to its setpoint.
    gap = (BASE_PRESSURE + v["pressure"]) * KMOL_PER_BAR - sum(moles.values())
    top_up = PRESSURE_GAIN * gap * MOLAR_MASS["ethylene"]
    ethylene = ethylene_used + PURGE * v["ethylene_held"] + top_up
    return {
        "ethylene": ethylene,
        "production": production,
        "ethylene_held": top_up,
        "butylene_held": v["butylene"] - butylene_used - PURGE * v["butylene_held"],
        "hydrogen_held": v["hydrogen"] - hydrogen_used - PURGE * v["hydrogen_held"],
        "active_catalyst": v["catalyst"] - (DEACTIVATION + production / BED_MASS) * v["active_catalyst"],
        **_heat(v, production, ethylene + v["butylene"]),
        **_quality(v, production, butylene_used / production, hydrogen_ratio),
    }


def _heat(v: Mapping[str, Any], production: Any, feed: Any) -> dict[str, Any]:
    """The heat balance, which is unstable alone, and the PI loop that sets the cooling water."""
    too_hot, above_inlet = v["temperature"] - SETPOINT, v["temperature"] - INLET_TEMPERATURE
    water = v["water_reset"] + WATER_GAIN * too_hot
    carried = WATER_HEAT_CAPACITY * water
    removed = (carried * EXCHANGER / (carried + EXCHANGER) + FEED_HEAT_CAPACITY * feed) * above_inlet
    return {
        "cooling_water": water,
        "temperature": (REACTION_HEAT * production - removed) / HEAT_CAPACITY,
        "water_reset": WATER_GAIN * too_hot / WATER_RESET_HOURS,
    }


def _quality(
    v: Mapping[str, Any], production: Any, butylene_share: Any, hydrogen_ratio: Any
) -> dict[str, Any]:
    """Fresh polymer mixes into the bed, where chain length and specific volume add by mass."""
    fresh_melt = MELT_EXPONENT * np.log(0.55 + 2.0 * butylene_share + 34.0 * hydrogen_ratio)
    fresh_density = 952.0 + fresh_melt - 45.0 * butylene_share / (butylene_share + 0.03)
    turnover = production / BED_MASS
    length_ratio = np.exp((v["ln_melt_index"] - fresh_melt) / MELT_EXPONENT)
    return {
        "ln_melt_index": turnover * MELT_EXPONENT * (1 - length_ratio),
        "density": turnover * v["density"] * (1 - v["density"] / fresh_density),
    }


REACTOR = Reactor(
    states={
        "density": Variable("kg/m3", 938.0, 5.0, noise=0.05),
        "ln_melt_index": Variable("ln(g/10 min)", 2.0, 2.0, noise=0.03),
        "ethylene_held": Variable("kg", 330.0, 40.0),
        "butylene_held": Variable("kg", 55.0, 30.0),
        "hydrogen_held": Variable("kg", 0.7, 0.6),
        "active_catalyst": Variable("kg", 0.85, 0.2),
        "temperature": Variable("°C", SETPOINT, 1.0),
        "water_reset": Variable("kg/h", 48_000.0, 10_000.0),
    },
    inputs={
        "butylene": Variable("kg/h", 60.0, 50.0, low=0.0, high=150.0, bias=1.0),
        "hydrogen": Variable("kg/h", 0.4, 0.35, low=0.1, high=1.0, bias=0.03),
        "catalyst": Variable("kg/h", 0.75, 0.3, low=0.2, high=2.0, bias=0.003),
        "pressure": Variable("bar", 0.5, 0.5, low=0.0, high=1.0, bias=0.005),
    },
    outputs={
        "production": Variable("kg/h", 3200.0, 600.0, noise=15.0),
        "cooling_water": Variable("kg/h", 48_000.0, 10_000.0, low=25_000.0, high=52_000.0, noise=150.0),
        "ethylene": Variable("kg/h", 3150.0, 600.0, low=0.0),
    },
    equations=_equations,
)
