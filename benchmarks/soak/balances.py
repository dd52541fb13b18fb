"""Judges one set of setpoints against the site file's balances, in plain loops of its own."""

import math

NOISE_SHARE = 0.03
"""Of a supply or a tank's size. The agent knows both only through noisy transmitters."""


def flows(site, name, rates):
    """What the areas make and use of a product or utility at these rates. The demo site has no routes."""
    made = used = 0.0
    for key, area in site.areas.items():
        for flow in (flow for flow in area.flows() if flow.name == name):
            amount = flow.term.per_unit * rates[key] + flow.term.fixed if rates[key] > 0 else flow.term.idle
            made, used = (made + amount, used) if flow.side == "outputs" else (made, used + amount)
    return made, used


def utility_excess(site, name, rates, share, level, unmet):
    """By how much the use passes all that can supply it in an hour, beyond the noise."""
    utility, (made, used) = site.utilities[name], flows(site, name, rates)
    outside = (utility.capacity or 0) + sum(math.inf if buy.max is None else buy.max for buy in utility.buy)
    stock = max(0.0, level - utility.tank.min) + NOISE_SHARE * utility.tank.max if utility.tank else 0.0
    supply = outside * (share + NOISE_SHARE) + made * (1 + NOISE_SHARE) + stock
    return used + (utility.demand or 0) - unmet - supply
