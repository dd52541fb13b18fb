"""How far to keep from the limits: the doubt that is left in each balance, scaled by the errors seen
so far."""

import numpy as np

from models.corrections import Margins
from models.network import Array
from models.operation.feedback.estimator import BASE
from models.operation.feedback.learner import Learner

_DEVIATIONS = 2.0
_DEADBAND_DEVIATIONS = 6.0
_MOST_SEEN = 3.0
_MOST_MARGIN = 0.05
"""Of a least rate, a tank's span or a supply."""
_SUPPLY_SHARE = 0.05
"""Of the margin at `min_rate`, the share that is also left of a short supply. That one costs far more."""


def errors_seen(learner: Learner) -> float:
    """As a multiple of the errors that were thought possible. It is 0 while the file has proved true."""
    estimators = learner.estimators.values()
    found = sum((e.in_use[:BASE] ** 2 / np.maximum(e.prior[:BASE], 1e-300)).sum() for e in estimators)
    return float(min(_MOST_SEEN, np.sqrt(found / max(1.0, sum(e.learnt.sum() for e in estimators)))))


def margins(learner: Learner, amounts: Array, rate_noise: Array) -> Margins:
    """`amounts` are the present ones by figure, and `rate_noise` each rate meter's share."""
    net, figures, seen = learner.net, learner.figures, errors_seen(learner)
    if not seen:
        return Margins()
    at_least = figures.by_figure(figures.amounts(net.activities(net.least_rate)))
    doubts, shares = np.zeros((2, len(net.flow)))
    for c, estimator in learner.estimators.items():
        # The next advice will have another mix of rates, which the present one says less about.
        for mix in (amounts, (amounts + at_least) / 2):
            doubt = (
                _DEVIATIONS
                * seen
                * estimator.deviation(estimator.row(mix * figures.sign, -1.0))
                * estimator.size
            )
            used = mix[estimator.figures] @ (figures.sign[estimator.figures] < 0)
            doubts[c], shares[c] = max(doubts[c], doubt), max(shares[c], doubt / used if used else 0.0)
    shares = np.minimum(shares, _MOST_MARGIN)
    # With no tank between, an error in a balance presses on the areas at once.
    exposed = (net.takes | net.gives) & ~net.has_tank[:, None]
    by_area = np.minimum((exposed * shares[:, None]).max(axis=0) + _DEVIATIONS * rate_noise, _MOST_MARGIN)
    return Margins(
        min_rates=_listed(net.areas, by_area * net.least_rate),
        tanks=_listed(net.commodities, np.minimum(doubts, _MOST_MARGIN * net.span)),
        deadbands=_listed(net.commodities, _DEADBAND_DEVIATIONS * learner.level_noise()),
        supplies=_listed(net.commodities, _SUPPLY_SHARE * shares * ~net.is_product),
    )


def _listed(names: list[str], amounts: Array) -> dict[str, float]:
    return {names[n]: float(amounts[n]) for n in np.flatnonzero(amounts > 0)}
