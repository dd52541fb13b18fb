"""The terms of a site, each from the best evidence there is: its own meter, a total meter or a balance."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from models.fit.equation import Equation
from models.fit.history import Flags, PlantHistory, widened
from models.fit.judge import LEAST_HOURS
from models.fit.result import Basis, Finding, TermFit
from models.fit.samples import Values
from models.fit.solve import LEAST_SCALE, EquationFit, solve
from models.fit.terms import SiteTerm
from models.site import Product, Utility

_METER_BLOCK_HOURS = (1, 4)
"""Longer means are tried if hourly ones are too uncertain: they average out lag and the rates' noise."""
_BALANCE_BLOCK_HOURS = (6, 1)
"""In a long block a level's noise matters less. The short one is for a short or broken history."""
_SETTLING_HOURS = 1.0
"""Left out on both sides of a start or a stop, when an area warms up or is purged."""
_DEAD_BELOW = 0.02
"""Of a meter's usual reading."""
_CLEARLY_FLOWING = 0.1
"""Of the highest rate. Below it, a meter that works may read nothing too."""
_LEAST_IDLE = 0.05
"""Of the running use. A smaller reading in a stop is taken for the meter's zero error."""
_MOST_WORSE_IN_SHORTAGE = 3.0
"""How many times larger than the others the errors in shortages may be, if those hours are to count."""


def use_of(history: PlantHistory, fit: TermFit, rates: Values | None = None) -> Values:
    """A term's flow by step, at its measured rate or at `rates`."""
    rates = history.means[fit.term.rate_signal] if rates is None else rates
    flow = np.where(history.running(fit.term.area), fit.per_unit * rates + fit.fixed, fit.idle)
    flow[np.isnan(rates)] = np.nan
    return flow.clip(min=0) if fit.term.side == "utilities" else flow


class FlowFitter:
    def __init__(self, history: PlantHistory, terms: Sequence[SiteTerm], short: Mapping[str, Flags]) -> None:
        """`short` has, by utility, the steps in which it fell short."""
        self._history, self._terms, self._short = history, terms, short
        self.fits = {term.key: TermFit.kept(term, Finding.NO_METER) for term in terms}
        self._readings: dict[tuple[str, ...], Values] = {}
        """The own meters that can be trusted."""

    def solve_all(self) -> Iterator[EquationFit]:
        history = self._history
        for term in self._terms:
            if term.flow_signal in history.means and not term.is_rate:
                yield self._take(self._own_meter(term))
        for name, utility in history.site.utilities.items():
            if f"utilities.{name}.flow" in history.means:
                yield self._take(self._total_meter(name, utility))
                yield self._take(self._balance("utilities", name, utility))
        for name, product in history.site.products.items():
            yield self._take(self._balance("products", name, product))

    def _take(self, solved: EquationFit) -> EquationFit:
        for fit in solved.terms:
            # If neither settles a term, the reason from its own meter is the more telling.
            if fit.used or self.fits[fit.term.key].finding is Finding.NO_METER:
                self.fits[fit.term.key] = fit
        return solved

    def _own_meter(self, term: SiteTerm) -> EquationFit:
        history, reading = self._history, self._history.means[term.flow_signal]
        running = history.running(term.area)
        if missing := self._missing([term]):
            self._readings[term.key] = reading
            return EquationFit([TermFit.kept(term, Finding.MISSING, *missing)])
        rates, steady = history.means[term.rate_signal], self._steady([term])
        is_dead = _is_dead(reading, running & (rates > _CLEARLY_FLOWING * np.nanmax(rates)))
        equation = Equation(Basis.OWN_METER, (term,), reading, running & steady & ~is_dead)
        solved = self._in_blocks(equation)
        if solved.terms[0].finding is Finding.STEADY_RATE and term.filed.per_unit and not term.filed.fixed:
            # The file says that the use is in proportion to the rate. Then one rate is enough to measure it.
            ratio = self._in_blocks(replace(equation, basis=Basis.RATIO))
            solved = ratio if ratio.settled else solved
        (fit,) = solved.terms
        if fit.finding not in (Finding.NO_RESPONSE, Finding.TOO_FEW_HOURS, Finding.WRONG_SCALE):
            self._readings[term.key] = np.where(is_dead, np.nan, reading)
        idle = reading[history.stopped(term.area) & steady & np.isfinite(reading)]
        if fit.used and len(idle) * history.step_hours >= LEAST_HOURS:
            measured = max(float(np.median(idle)), 0.0)
            if term.filed.idle or measured >= _LEAST_IDLE * np.nanmedian(reading[running]):
                return solved._replace(terms=[replace(fit, idle=measured)])
        return solved

    def _total_meter(self, name: str, utility: Utility) -> EquationFit:
        history, reading = self._history, self._history.means[f"utilities.{name}.flow"]
        users = [term for term in self._terms if (term.side, term.name) == ("utilities", name)]
        unknown = tuple(term for term in users if term.key not in self._readings and not term.is_rate)
        if not unknown:
            return EquationFit([])
        if missing := self._missing([term for term in users if term.key not in self._readings]):
            return EquationFit([TermFit.kept(term, Finding.MISSING, *missing) for term in unknown])
        measured = reading - sum(self._flow(term) for term in users if term not in unknown)
        base = utility.demand or 0.0
        if not isinstance(base, float):
            measured, base = measured - history.varying(base), 0.0
        any_runs = np.any([history.running(term.area) for term in unknown], axis=0)
        usable = self._steady(unknown) & ~_is_dead(reading, any_runs)
        solved = self._in_blocks(Equation(Basis.TOTAL_METER, unknown, measured, usable, base=base))
        return solved._replace(base=None) if isinstance(utility.demand, str | dict) else solved

    def _balance(self, table: str, name: str, commodity: Product | Utility) -> EquationFit:
        """`made - used = sold + demand + the tank's rise`. A utility's meter has its use and demand."""
        history, is_utility = self._history, isinstance(commodity, Utility)
        terms = [term for term in self._terms if (term.table, term.name) == (table, name)]
        terms = [term for term in terms if not is_utility or term.side == "outputs"]
        unknown = tuple(term for term in terms if term.key not in self._readings and not term.is_rate)
        if not unknown:
            return EquationFit([])
        if commodity.buy or commodity.sell or (isinstance(commodity, Utility) and commodity.capacity):
            return EquationFit([TermFit.kept(term, Finding.OPEN_BALANCE) for term in unknown])
        outflow, level = f"{table}.{name}.{'flow' if is_utility else 'sales'}", f"{table}.{name}.level"
        leaves = not isinstance(commodity, Product) or (
            commodity.margin is not None and commodity.max_sales != 0
        )
        needed = [outflow] * leaves + [level] * (commodity.tank is not None)
        missing = [signal for signal in needed if signal not in history.means]
        if missing := missing + self._missing([term for term in terms if term.key not in self._readings]):
            return EquationFit([TermFit.kept(term, Finding.MISSING, *missing) for term in unknown])
        measured = history.means.get(outflow, 0.0) + history.varying(None if is_utility else commodity.demand)
        measured -= sum(term.sign * self._flow(term) for term in terms if term not in unknown)
        equation = Equation(
            Basis.BALANCE, unknown, measured, np.isfinite(measured), history.levels.get(level)
        )
        for hours in _BALANCE_BLOCK_HOURS:
            solved = solve(history, equation, hours)
            if solved.comparison is not None:
                break
        return solved

    def _flow(self, term: SiteTerm) -> Values:
        reading = self._readings.get(term.key)
        return use_of(self._history, self.fits[term.key]) if reading is None else reading

    def _missing(self, terms: Sequence[SiteTerm]) -> list[str]:
        signals = (signal for term in terms for signal in (term.rate_signal, f"areas.{term.area}.rate"))
        return [signal for signal in dict.fromkeys(signals) if signal not in self._history.means]

    def _steady(self, terms: Sequence[SiteTerm]) -> Flags:
        """The steps that are not close to a start or a stop of these terms' areas."""
        history, steps = self._history, self._history.steps_in(_SETTLING_HOURS)
        near = np.zeros(history.count, bool)
        for area in {term.area for term in terms}:
            near |= widened(history.running(area), steps) & widened(history.stopped(area), steps)
        return ~near

    def _in_blocks(self, equation: Equation) -> EquationFit:
        """Without the hours in which the utility was short, as its meter may then show the supply.

        If that leaves terms open, those hours are tried too: at many sites the rates move in no others.
        """
        term = equation.terms[0]
        short = self._short.get(term.name) if term.table == "utilities" else None
        calm = equation if short is None else replace(equation, usable=equation.usable & ~widened(short, 1))
        best = self._best(calm)
        if short is not None and short.any() and best.settled < len(equation.terms):
            whole = self._best(equation)
            if whole.settled > best.settled and self._fits_shortages(whole, short):
                return whole
        return best

    def _best(self, equation: Equation) -> EquationFit:
        best = solve(self._history, equation, _METER_BLOCK_HOURS[0])
        for hours in _METER_BLOCK_HOURS[1:]:
            if any(fit.finding is Finding.TOO_UNCERTAIN for fit in best.terms):
                best = max(best, solve(self._history, equation, hours), key=lambda solved: solved.settled)
        return best

    def _fits_shortages(self, solved: EquationFit, short: Flags) -> bool:
        history, seen = self._history, solved.comparison
        assert seen is not None
        in_shortage = short[((seen.times - history.start) // history.step).astype(int)]
        if in_shortage.all() or not in_shortage.any():
            return False
        errors = np.abs(seen.measured - seen.fitted - np.median((seen.measured - seen.fitted)[~in_shortage]))
        usual = max(np.quantile(errors[~in_shortage], 0.75), LEAST_SCALE * np.abs(seen.measured).mean())
        return bool(np.quantile(errors[in_shortage], 0.75) <= _MOST_WORSE_IN_SHORTAGE * usual)


def _is_dead(reading: Values, should_flow: Flags) -> Flags:
    """Steps in which a meter reads nothing, though something flows. One that never reads anything is left."""
    live = np.abs(reading[should_flow & np.isfinite(reading)])
    return should_flow & (np.abs(reading) < _DEAD_BELOW * (np.quantile(live, 0.9) if live.size else 0.0))
