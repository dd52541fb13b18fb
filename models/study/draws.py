"""Random scenarios for many runs, and what can be said about their means."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from models.site import Area, Site
from models.study.scenario import MOST_PREDICTED_HOURS, Disturbance, RandomDisturbances, Scenario

CONFIDENCE = 0.95
"""Of the intervals around means."""
RECOVERY_HOURS = 36.0
"""Nothing is drawn this near the end, where a tank that was rightly drawn down could not be refilled."""
_ON_OFF = RandomDisturbances(per_week=0.05, hours=(1.0, 2.0), available=(0.0, 0.0))
"""An on/off utility that fails stops every user, so no site could live with that weekly."""
_TRIP = RandomDisturbances(per_week=0.25, available=(0.0, 0.0))
"""For each boiler and turbine."""


class Estimate(NamedTuple):
    """A mean and its confidence interval, which one run alone does not give."""

    mean: float
    low: float | None
    high: float | None


def estimate(samples: Sequence[float]) -> Estimate:
    """Student's interval: `mean +- t * s / sqrt(n)`."""
    mean, count = float(np.mean(samples)), len(samples)
    if count < 2:
        return Estimate(mean, None, None)
    half = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2) * np.std(samples, ddof=1) / np.sqrt(count))
    return Estimate(mean, mean - half, mean + half)


def draw_scenario(site: Site, base: Scenario, seed: int, run: int) -> Scenario:
    """`base` with its own noise and further disturbances. The same seed and run give the same scenario.

    Each utility has a stream of its own, so that a change to one leaves the others' draws as they were.
    """
    rules = base.random
    if rules is None:
        rules = {
            name: _ON_OFF if utility.kind == "on_off" else RandomDisturbances()
            for name, utility in site.utilities.items()
            if utility.why_not_at(0.5) is None
        }
        rules |= {name: _TRIP for name, area in site.areas.items() if _raises_a_utility(site, area)}
    drawn, exposed = list(base.disturbances), max(base.hours - RECOVERY_HOURS, base.hours / 2, 1.0)
    for name, rule in rules.items():
        random = np.random.default_rng([seed, run, 1, *name.encode()])
        drawn += [
            _one({"utility" if name in site.utilities else "area": name}, rule, exposed, random)
            for _ in range(random.poisson(rule.per_week * exposed / 168))
        ]
    noise_seed = int(np.random.default_rng([seed, run, 0]).integers(2**62))
    update = {"disturbances": tuple(drawn), "seed": noise_seed, "noise": base.noise is not False}
    return base.model_copy(update=update)


def _raises_a_utility(site: Site, area: Area) -> bool:
    made = {flow.name for flow in area.flows() if flow.side == "outputs"}
    return area.has_on_off and bool(made) and made.isdisjoint(site.products)


def _one(
    subject: dict[str, str], rule: RandomDisturbances, run_hours: float, random: np.random.Generator
) -> Disturbance:
    """It starts on a whole hour. Length and depth are uniform, and the prediction's error log-uniform."""
    start, hours = float(random.integers(int(run_hours))), random.uniform(*rule.hours)
    told = min(MOST_PREDICTED_HOURS, hours * rule.prediction_error ** random.uniform(-1, 1))
    common = {
        **subject,
        "start_hour": start,
        "hours": hours,
        "available": random.uniform(*rule.available),
    }
    prediction = {"predicted_hours": told} if random.random() < rule.predicted else {"predicted": False}
    return Disturbance.model_validate(common | prediction)
