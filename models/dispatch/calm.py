"""Keeping advice still while the plant is on plan, however its transmitters flicker. NumPy only."""

import numpy as np

from models.dispatch.horizon import DispatchHorizon, Hourly, within_limit
from models.network import Array, Mask, Network, vector
from models.trajectory import NOISE, Trajectory

LEVEL_DEADBAND = 0.015
"""Of a tank's span. Four times the tank's `level_noise` applies if that is more."""
RATE_DEADBAND = 0.01
"""Of an area's `max_rate`, or a product's typical flow."""


def least_move(net: Network, share: float) -> Array:
    """By area, `share` of `max_rate`. It stays under half of `max_step`, or a slow ramp would never begin."""
    return np.minimum(share * net.max_rate, net.max_step / 2)


def in_force(now: DispatchHorizon) -> tuple[Array, Array]:
    """The advice in force, by area and by product. NaN where there is none."""
    net, state = now.net, now.state
    return vector(state.advised_rates, net.areas, np.nan), np.where(
        net.is_product, net.stock(state.advised_sales, np.nan), np.nan
    )


class Aim:
    """The levels to steer for: the references, moved to the readings where those are close to them.

    A tank inside its deadband is left alone unless the advice in force is restoring it. So noise starts
    nothing, while stock that was drawn, or that drifted out of the deadband, is brought all the way back.
    """

    def __init__(self, now: DispatchHorizon) -> None:
        net, (floor, ceiling) = now.net, now.safe_levels
        usual = LEVEL_DEADBAND * net.span
        if deadbands := now.state.margins.deadbands:
            usual = np.minimum(usual, net.stock(deadbands, np.inf))
        self.now, self.deadband = now, np.maximum(usual, 4 * net.level_noise)
        wanted = np.minimum(np.maximum(now.ref_levels, floor), ceiling)
        off = now.distance_from(wanted)
        # Beside a limit the deadband has one side only, and that side is twice as wide.
        inner = np.minimum(
            np.maximum(wanted[:, 0], floor[:, 0] + self.deadband), ceiling[:, 0] - self.deadband
        )
        inward = (inner - wanted[:, 0]) * (ceiling[:, 0] - floor[:, 0] > 2 * self.deadband)
        self.active: Mask = np.minimum(np.abs(off), np.abs(off - inward)) > self.deadband
        """The tanks that are steered to the reference itself."""
        restoring = net.stock(now.state.restoring)
        self.active |= (off * restoring > 0) & (np.abs(off) > 100 * NOISE * net.flow)
        self.inherited: Array = (
            np.maximum(0.0, -off - np.maximum(-restoring, 2 * self.deadband)) * net.has_tank
        )
        """Missing stock that the advice did not draw. It is made up cheaply, with no deadline."""
        # A reading that flickers across a limit is moved well clear once, not by a hair each time.
        over = now.level - np.minimum(np.maximum(now.level, net.tank_min), net.tank_max)
        clear = over + np.sign(over) * (np.abs(over) > 10 * NOISE * net.flow) * self.deadband / 3
        self.levels: Array = np.minimum(
            np.maximum(wanted + ((off - clear) * ~self.active)[:, None], floor), ceiling
        )

    def restoring(self, path: Hourly) -> dict[str, float]:
        """By tank, how far `path` has it from its aim now or in an hour, less what is inherited."""
        net = self.now.net
        away = path.levels - self.levels[:, : path.count]
        meant = self.active | (np.abs(away).max(axis=1) > RATE_DEADBAND / 2 * net.flow)
        small = 100 * NOISE * net.flow
        present = self.now.distance_from(self.levels) * self.active + self.inherited
        soon = away[:, 0] + self.inherited
        distance = np.where(np.abs(soon) > np.abs(present), soon, present)
        distance = np.where(self.inherited > 0, np.minimum(soon, present), distance)
        listed = np.flatnonzero(meant & net.has_tank & (np.abs(distance) > small))
        return {net.commodities[product]: float(distance[product]) for product in listed}


def stay_put(now: DispatchHorizon, aim: Aim) -> Hourly | None:
    """The references, or the advice in force where a plan is close to it, if all limits and aims hold.

    Where things are bought, references say too little: they hold no trades, and know no prices.
    """
    net, on = now.net, now.ref_rates > 0
    switches = (on[:, 0] != now.running) | (on[:, 1:] > on[:, :-1]).any(axis=1)
    if not net.is_chain or aim.active.any() or (switches & net.has_on_off).any():
        return None
    if now.state.reference is not None and now.state.advised_rates:
        rates, sales = in_force(now)
        rates = _kept(now.ref_rates, rates, least_move(net, RATE_DEADBAND) * now.planned_rates)
        path = _if_safe(
            now, aim, rates, _kept(now.ref_sales, sales, RATE_DEADBAND * net.flow * now.planned_sales)
        )
        if path is not None:
            return path
    return _if_safe(now, aim, now.ref_rates, now.ref_sales)


def _kept(reference: Array, advised: Array, deadband: Array) -> Array:
    """`advised` in place of `reference`, for as long as that stays close to it."""
    close = np.abs(reference - advised[:, None]) <= deadband[:, None]
    return np.where(np.logical_and.accumulate(close & (reference > 0), axis=1), advised[:, None], reference)


def _if_safe(now: DispatchHorizon, aim: Aim, rates: Array, sales: Array) -> Hourly | None:
    net, (floor, ceiling) = now.net, now.safe_levels
    if ((rates > now.high) | ((rates < now.low) & ((rates > 0) | now.must_run))).any():
        return None
    sales = np.minimum(sales, now.most_sales)
    # Sales alone take a reading back from just beyond a limit, so that no area has to move.
    back = now.distance_from(aim.levels) * net.has_tank
    sales[:, 0] = np.clip(sales[:, 0] + back * (np.abs(back) > NOISE * net.flow), 0, now.most_sales[:, 0])
    if now.limited.any():
        sales = within_limit(sales, now.sales_limit)
    path, flow = Trajectory(now, rates, sales), net.flow[:, None]
    levels, slack = path.levels, NOISE * flow
    drift = slack + np.minimum(aim.deadband[:, None], RATE_DEADBAND * flow * (1 + now.starts))
    if ((np.abs(levels - aim.levels) > drift) | (levels < floor - slack) | (levels > ceiling + slack)).any():
        return None
    if (path.drawn > now.supply * (1 + NOISE)).any():
        return None
    if len(net.stepped) and (np.abs(path.moves[:, : now.horizon]) > net.max_step[:, None]).any():
        return None
    return path
