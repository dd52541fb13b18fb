"""The hourly dispatch of one site."""

from typing import Any, NamedTuple

import numpy as np

from models.corrections import NO_CORRECTIONS, Corrections
from models.dispatch.advice import promises, tables
from models.dispatch.back_off import BackOff
from models.dispatch.calm import Aim, stay_put
from models.dispatch.economic import Economic
from models.dispatch.fallback import fallback_advice
from models.dispatch.grid import hours_in_view
from models.dispatch.horizon import DispatchHorizon, Hourly
from models.dispatch.prices import utility_prices
from models.dispatch.quadratic import Weights
from models.dispatch.reasons import Explanation
from models.dispatch.result import Advice
from models.dispatch.warnings import back_off_warnings, warnings_ahead, zero_prices
from models.dispatch.weighted import Weighted
from models.dispatch.worth import Worth
from models.network import Array, Network
from models.site import Site
from models.solver.deadline import Deadline, NoAnswerError
from models.state import State
from models.status import Status
from models.trajectory import NOISE, named


class _Answer(NamedTuple):
    path: Hourly
    aim: Aim
    proved: bool = True
    economic: Economic | None = None
    """The solved program, if the default objective needed one."""
    restoring: dict[str, float] = {}


class Dispatcher:
    """Keep one per site: it holds what can be prepared once. An answer depends on its State alone."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self._prepare({}, NO_CORRECTIONS)

    def _prepare(self, means: dict[str, float], corrections: Corrections) -> None:
        """Again whenever a correction or the usual value of a series changes, as the steady state
        then does."""
        self.net, settings = Network(self.site, means, corrections), self.site.dispatch
        self.worth = Worth(self.net)
        self._back_off = None if settings.risk is None else BackOff(self.net, settings.risk)
        self._weighted = settings.weights and Weighted(Weights(self.net, settings.weights), self.worth)

    def solve(self, state: State, *, time_limit: float | None = None, explain: bool = True) -> Advice:
        """Advice for any valid state. Without `explain` it has no prices, reasons or worth."""
        deadline = Deadline(self.site.dispatch.time_limit_seconds if time_limit is None else time_limit)
        try:
            return self._advice(self._answer(self.horizon(state), deadline), deadline, explain)
        except NoAnswerError as error:
            return fallback_advice(self.site, state, str(error))

    def horizon(self, state: State) -> DispatchHorizon:
        hours = hours_in_view(self.site.dispatch.horizon_hours)
        state = state.with_series(self.site, hours)
        if (state.usual_series, state.corrections) != (self.net.means, self.net.corrections):
            self._prepare(state.usual_series, state.corrections)
        now = DispatchHorizon(self.net, state, self.worth.usual, 0 if self._weighted else hours)
        if self._back_off is not None:
            now.back_off = np.maximum(now.back_off, self._back_off.by_hour(now))
        return now

    def _answer(self, now: DispatchHorizon, deadline: Deadline) -> _Answer:
        aim = Aim(now)
        if self._weighted:
            path, proved = self._weighted.solve(now, deadline)
            return _Answer(path, aim, proved)
        if (calm := stay_put(now, aim)) is not None:
            return _Answer(calm, aim)
        economic = Economic(now, self.worth, aim, deadline)
        on, proved = economic.choose()
        best = economic.run_as(on)
        return _Answer(economic.steadied(best), aim, proved, economic, aim.restoring(best))

    def _advice(self, answer: _Answer, deadline: Deadline, explain: bool) -> Advice:
        path, now, net = answer.path, answer.path.timeline, self.net
        if not np.isfinite(path.levels).all():
            raise NoAnswerError("the optimiser failed")
        value = self.worth.value(path, answer.aim)
        fields: dict[str, Any] = tables(path) | {
            "prices": {},
            "reasons": {},
            "worth": {},
            "price_reasons": {},
        }
        if not answer.proved:
            fields["warnings"].append(
                "The search ended early: another choice of stops may earn a little more."
            )
        if self._back_off is not None:
            tanks = np.flatnonzero(net.has_tank)
            fields["back_off"] = named(
                [net.commodities[c] for c in tanks], now.back_off[tanks, : now.horizon]
            )
            fields["warnings"] += back_off_warnings(path)
        if explain:
            prices = self._prices(answer, deadline, fields["warnings"])
            seen = Explanation(path, now.ref_levels if self._weighted else answer.aim.levels, prices)
            fields["warnings"] += warnings_ahead(seen)
            fields["prices"] = named(net.utilities, prices[net.utility_rows])
            fields.update(reasons=seen.reasons(), worth=seen.worth(), price_reasons=zero_prices(seen))
        status = (
            Status.RELAXED if fields["gave_way"] else Status.OPTIMAL if answer.proved else Status.TIME_LIMIT
        )
        # Checking thousands of numbers that are known to be floats would take longer than a calm solve.
        return Advice.model_construct(
            status=status,
            objective=self._weighted.weights.objective(path) if self._weighted else -value,
            value=value,
            restoring=dict(answer.restoring),
            until=promises(path) if answer.economic else {},
            **fields,
        )

    def _prices(self, answer: _Answer, deadline: Deadline, warnings: list[str]) -> Array:
        path, now, net, economic = answer.path, answer.path.timeline, self.net, answer.economic
        nothing = np.zeros((len(net.commodities), now.horizon))
        if net.is_chain:
            ample = (net.use(now.high) <= now.supply)[net.utility_rows]
            unused = (path.drawn < (1 - 10 * NOISE) * now.supply[path.span])[net.utility_rows]
            if ample.all() or (unused.all() and not self._weighted):
                return nothing
        try:
            if economic is None:
                economic = Economic(
                    now, self.worth, answer.aim, deadline, now.edges if self._weighted else None
                )
                running = path.on[:, economic.steps.starts] | economic.physics.always_on
                economic.run_as(running.astype(float))
            return utility_prices(economic)
        except NoAnswerError as error:
            warnings.append(f"Prices are shown as 0, because {error} on them.")
            return nothing
