"""The fallback where a cut can make things worse: the flows nearest to the present ones that keep the limits.

It is one linear program with no search. Areas are stopped only where it cannot run them.
"""

from contextlib import suppress

import numpy as np

from models.dispatch.horizon import DispatchHorizon, Hourly
from models.dispatch.model import DispatchModel
from models.formulation.rates import distances
from models.formulation.soft import GIVING_WAY
from models.network import Array, Mask
from models.solver.deadline import Deadline, NoAnswerError
from models.solver.highs import Solver
from models.solver.matrix import WHOLE
from models.solver.program import Linear

_SECONDS = 20.0
_KEEP_RUNNING, _KEEP_RATE, _FOLLOW_LOAD, _KEEP_LEVEL = 10.0, 0.1, 1e-3, 1e-4
"""In typical turnovers an hour, for an area's whole range or an hour's flow. All lie under the penalties."""


def nearest_flows(now: DispatchHorizon, aim: Array, may_start: Mask | bool = False) -> Hourly:
    """Rates keep to their references, and levels to `aim`."""
    net = now.net
    now.may_run &= (
        (now.was_on | may_start)[:, None] & np.logical_and.accumulate(now.may_run, axis=1)
    ) | now.must_run
    now.may_run |= (now.high > 0) & ~net.has_on_off[:, None]
    model = DispatchModel(now, now.edges, aim)
    program, physics = model.program, model.physics
    wanted = now.was_on[:, None] | ((now.ref_rates > 0) & ~net.is_service[:, None])
    sooner = 1 / (1 + now.starts / now.count)
    program.charge(
        physics.on, np.where(wanted, -_KEEP_RUNNING, _KEEP_RATE) * net.money * sooner, "standstill"
    )
    weight = np.where(net.is_service, _FOLLOW_LOAD, _KEEP_RATE)[:, None] * net.by_area.price * sooner
    off_rate = Linear((physics.up_to_pivot, -1.0), physics.over_pivot)
    program.charge(off_rate, weight, "standstill")
    program.charge(Linear(*model.above, *model.below), _KEEP_LEVEL * net.by_commodity.price, "standstill")
    program.charge(model.sales, -net.margin[:, None])
    routes = net.activities(now.ref_rates[:, 0], now.state.routes)[len(net.areas) :, None]
    rows = distances(
        program, "routes", net.by_route, _FOLLOW_LOAD * net.by_route.price * sooner, "standstill"
    )
    program.put(rows, Linear(physics.rates.route, constant=0 * sooner - routes))
    solver, may_run = Solver(program.matrix(), Deadline(_SECONDS)), now.may_run.copy()
    solver.minimise("standstill", *GIVING_WAY)
    while True:
        on = solver.require()[physics.on]
        if (needed := (on > WHOLE) & ~wanted).any():
            wanted = wanted | needed
            solver.surcharge(physics.on[needed], -_KEEP_RUNNING * net.money)
        elif not (failing := (on < 1 - WHOLE) & may_run & wanted).any():
            break
        else:
            hour = int(failing.any(axis=0).argmax())
            area = int(np.where(failing[:, hour], on[:, hour], np.inf).argmin())
            may_run[area, hour:] = physics.always_on[area, hour:]
            solver.bound(physics.on, physics.always_on, may_run)
    solver.make_whole()
    solver.settle(*GIVING_WAY)
    solver.minimise("standstill")
    solver.cap(x := solver.require(), "standstill")
    solver.minimise("money")  # Prices only choose among suppliers and outlets.
    with suppress(NoAnswerError):  # The cap can be too tight for the solver, and `x` is safe as it is.
        x = solver.require()
    return model.trajectory(x)
