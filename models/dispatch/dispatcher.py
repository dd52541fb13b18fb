"""The hourly dispatch of one site."""

from typing import Any, NamedTuple

import numpy as np

from models.dispatch.back_off import BackOff
from models.dispatch.calm import Aim, stay_put
from models.dispatch.course import Course, named
from models.dispatch.economic import Economic, Worth
from models.dispatch.fallback import fallback_advice
from models.dispatch.grid import hours_in_view
from models.dispatch.layout import Layout
from models.dispatch.outlook import back_off_warnings, warnings_ahead
from models.dispatch.prices import utility_prices
from models.dispatch.program import Deadline, NoAnswerError
from models.dispatch.quadratic import Weights
from models.dispatch.reasons import Explanation
from models.dispatch.result import Advice
from models.dispatch.situation import Situation
from models.dispatch.weighted import Weighted
from models.dispatch.wording import Words
from models.network import Array
from models.site import Site
from models.state import State
from models.status import Status


class _Answer(NamedTuple):
    course: Course
    aim: Aim
    proved: bool = True
    economic: Economic | None = None
    """The solved program, if the default objective needed one."""
    restoring: dict[str, float] = {}


class Dispatcher:
    """Keep one per site: it holds what can be prepared once. An answer depends on its State alone."""

    def __init__(self, site: Site) -> None:
        self.site, self.net, settings = site, Layout(site), site.dispatch
        self.worth = Worth(self.net)
        self._back_off = None if settings.risk is None else BackOff(self.net, settings.risk)
        self._weighted = settings.weights and Weighted(Weights(self.net, settings.weights), self.worth)

    def solve(self, state: State, *, time_limit: float | None = None, explain: bool = True) -> Advice:
        """Advice for any valid state. Without `explain` it has no prices, reasons or worth."""
        deadline = Deadline(self.site.dispatch.time_limit_seconds if time_limit is None else time_limit)
        now = self.situation(state)
        try:
            return self._advice(self._answer(now, deadline), deadline, explain)
        except NoAnswerError as error:
            return fallback_advice(self.site, state, str(error))

    def situation(self, state: State) -> Situation:
        hours = 0 if self._weighted else hours_in_view(self.site.dispatch.horizon_hours)
        now = Situation(self.net, state, self.worth.usual, hours)
        if self._back_off is not None:
            now.back_off = self._back_off.by_hour(now)
        return now

    def _answer(self, now: Situation, deadline: Deadline) -> _Answer:
        aim = Aim(now)
        if self._weighted:
            course, proved = self._weighted.solve(now, deadline)
            return _Answer(course, aim, proved)
        if (calm := stay_put(now, aim)) is not None:
            return _Answer(calm, aim)
        economic = Economic(now, self.worth, aim, deadline)
        on, proved = economic.choose()
        best = economic.run_as(on)
        return _Answer(economic.steadied(best), aim, proved, economic, aim.restoring(best))

    def _advice(self, answer: _Answer, deadline: Deadline, explain: bool) -> Advice:
        course, now = answer.course, answer.course.now
        if not np.isfinite(course.levels).all():
            raise NoAnswerError("the optimiser failed")
        gave_way, value = course.gave_way, self.worth.value(course, answer.aim)
        fields: dict[str, Any] = {"prices": {}, "reasons": {}, "warnings": []}
        if gave_way:
            fields["warnings"] += map(Words(now).gave_way, gave_way)
        if not answer.proved:
            fields["warnings"].append(
                "The search ended early: another choice of stops may earn a little more."
            )
        if self._back_off is not None:
            back_off = named(self.net.products, now.back_off[:, : now.horizon])
            fields["back_off"] = {name: back_off[name] for name, p in self.site.products.items() if p.tank}
            fields["warnings"] += back_off_warnings(course)
        if explain:
            prices = self._prices(answer, deadline, fields["warnings"])
            explanation = Explanation(course, now.ref_levels if self._weighted else answer.aim.levels, prices)
            fields["warnings"] += warnings_ahead(explanation)
            fields["prices"] = named(self.net.utilities, prices)
            fields.update(reasons=explanation.reasons(), worth=explanation.worth())
        # Checking thousands of numbers that are known to be floats would take longer than a calm solve.
        return Advice.model_construct(
            status=Status.RELAXED if gave_way else Status.OPTIMAL if answer.proved else Status.TIME_LIMIT,
            objective=self._weighted.weights.objective(course) if self._weighted else -value,
            gave_way=gave_way,
            value=value,
            restoring=dict(answer.restoring),
            **course.series(),
            **fields,
        )

    def _prices(self, answer: _Answer, deadline: Deadline, warnings: list[str]) -> Array:
        course, now, economic = answer.course, answer.course.now, answer.economic
        nothing = np.zeros((len(self.net.utilities), now.horizon))
        ample = self.net.use(now.high) <= now.supply
        if ample.all() or (
            not self._weighted and (course.use < 0.99999 * now.supply[:, : course.hours]).all()
        ):
            return nothing
        try:
            if economic is None:
                edges = np.arange(now.hours + 1) if self._weighted else None
                economic = Economic(now, self.worth, answer.aim, deadline, edges)
                physics = economic.physics
                economic.run_as(((course.rates[:, physics.starts] > 0) | physics.must_run).astype(float))
            return utility_prices(economic)
        except NoAnswerError as error:
            warnings.append(f"Prices are shown as 0, because {error} on them.")
            return nothing
