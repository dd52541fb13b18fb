"""A rough plan in a fraction of a second, for when the time limit ends before the search has given one.

It takes the model one day at a time, with no look ahead. To make up for that it shuns stops, and values
stock. It keeps every limit that must be kept, since a site at rest always does.
"""

from dataclasses import replace

import numpy as np

from models.errors import SitepilotError
from models.network import Array, Index
from models.plan.costs import product_worth
from models.plan.dive import Dive
from models.plan.model import PlanModel
from models.solver.deadline import Deadline, NoAnswerError
from models.solver.highs import WARM
from models.solver.matrix import ABSENT

_STOCK = {"below": (0.2, 0.7, 0.7, 0.7), "above": (0.02, 0.1, 0.1, 0.1)}
"""Of a product's worth, for each layer of its tank outward from the target."""
_RUN_ABOVE = 0.2
"""Lower than in the full dive, as an area that is needed a little today will be needed tomorrow too."""


def day_by_day(model: PlanModel) -> Array:
    problem, whole = model.problem, model.matrix
    foresight, worth = np.zeros(len(whole.unit) + 1), product_worth(model.net)[:, None]
    foresight[model.physics.stop] = problem.dearest * ~model.net.is_service[:, None]
    for side, shares in _STOCK.items():
        for layer, share in zip(model.layers[side], shares, strict=True):
            foresight[layer] = share * worth
    whole = replace(whole, costs=whole.costs | {"foresight": foresight[:-1] * whole.unit / whole.money})
    day, x = model.horizon.day_of[model.step], np.zeros(len(whole.unit))
    last_day = np.zeros(len(whole.row_low), dtype=np.int64)
    np.maximum.at(last_day, whole.row, day[whole.column])
    for today in range(len(model.horizon.days)):
        free, steps = day == today, model.horizon.day_of == today
        place: Index = np.append(np.cumsum(free) - 1, ABSENT)
        switches = [place[index[:, steps]] for index in (model.on, *model.picks)]
        dive = Dive(problem, whole.restricted(free, x, last_day == today), switches, Deadline(), WARM)
        try:
            x[free] = dive.run(dive.root(), run_above=_RUN_ABOVE)
        except NoAnswerError:
            raise SitepilotError(
                "no plan was found: the site's numbers differ too much in size to solve"
            ) from None
    return x
