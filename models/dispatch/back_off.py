"""How far from its limits each tank must be planned, so that noise passes them no more often than `risk`.

    level[t+1] = level[t] + balance @ (rates + noise) - sales

Nothing can answer the first hour's noise. From then on the hourly dispatch is the feedback.
"""

import numpy as np

from models.dispatch.horizon import DispatchHorizon
from models.network import Array, Network
from models.stochastic.feedback import back_off, closed_loop
from models.stochastic.system import plain_stage

_SETTLED_HOURS = 8
"""The variances change no more after this."""


class BackOff:
    def __init__(self, net: Network, risk: float) -> None:
        self.net, self.risk = net, risk
        self._known: dict[bytes, Array] = {}

    def by_hour(self, now: DispatchHorizon) -> Array:
        """Commodity by hour. An area adds noise if it may run at any time in the horizon."""
        noisy = now.may_run[:, : now.horizon].any(axis=1)
        key = noisy.tobytes()
        if key not in self._known:
            self._known = {key: self._first_hours(self.net.rate_noise * noisy)}
        return self._known[key][:, np.minimum(now.starts, _SETTLED_HOURS - 1)]

    def _first_hours(self, rate_noise: Array) -> Array:
        net = self.net
        tanks, distances = net.has_tank, np.zeros((len(net.commodities), _SETTLED_HOURS))
        if not tanks.any():
            return distances
        flow, balance = net.flow[tanks], net.balance[tanks]
        misread = np.diag(net.level_noise[tanks] ** 2)
        # The dispatch can move any tank's net flow, by rates or by sales.
        stage = plain_stage(
            np.eye(len(flow)),
            np.eye(len(flow)),
            (balance * rate_noise**2) @ balance.T,
            state_weights=flow**-2.0,
            input_weights=0.5 * flow**-2.0,
        )
        loop = closed_loop([stage] * 2 * _SETTLED_HOURS, np.zeros_like(misread), flow**-2.0)
        distances[tanks] = np.column_stack(
            [back_off(v + misread, self.risk) for v in loop.state_variance[1 : _SETTLED_HOURS + 1]]
        )
        return distances
