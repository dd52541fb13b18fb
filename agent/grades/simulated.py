"""A multi-grade line: its reactor, its stocks by grade, and its deals. Masses are in kg."""

from collections.abc import Mapping
from datetime import datetime

import numpy as np

from agent.files.grades.line import LoadedReactor, grade_numbers, read_market
from agent.files.settings.grades import signal_name
from agent.files.site import MultiGrade
from agent.files.tables.cells import bare
from models.days import HOUR
from models.grades.market.case import Change, Deal
from models.grades.recipes import PRODUCTION


class SimulatedReactor:
    """Each input misses its setpoint by a lasting bias, which the operators have trimmed out at the start."""

    def __init__(self, loaded: LoadedReactor, grade: str, random: np.random.Generator | None) -> None:
        self.model, self._grades = loaded.dynamics, loaded.recipes.grades
        self.values = dict(self._grades[grade].values)
        self.biases = {
            name: variable.bias * float(random.standard_normal()) if random else 0.0
            for name, variable in self.model.reactor.inputs.items()
        }
        self.setpoints = {name: self.values[name] - bias for name, bias in self.biases.items()}

    @property
    def on_spec_in(self) -> str | None:
        """By the sharp limits."""
        for name, grade in self._grades.items():
            if all(low <= self.values[quality] <= high for quality, (low, high) in grade.limits.items()):
                return name
        return None

    def step(self, hours: float) -> None:
        real = {}
        for name, setpoint in self.setpoints.items():
            # No bias makes a flow run backwards.
            floor = 0.0 if self.model.variables[name].low >= 0 else -np.inf
            real[name] = max(floor, setpoint + self.biases[name])
        self.values = self.model.step(self.values, real, hours)


class GradePlant:
    """With no reactor, the line follows its tables, and makes off-spec for the whole of each change."""

    def __init__(self, line: MultiGrade, random: np.random.Generator | None) -> None:
        self.line, self.case = line, read_market(line.settings, line.area, line.unit_kg, line.reactor)
        self.numbers = grade_numbers(line.settings, [str(grade.label) for grade in self.case.grades])
        self.grade = str(self.case.initial_grade)
        """The last that the product was in."""
        self.reactor = SimulatedReactor(line.reactor, self.grade, random) if line.reactor else None
        self.stocks = {str(stock.label): stock.initial_kg for stock in self.case.products}
        self.materials = {stock.name: stock.initial_kg for stock in self.case.materials}
        self._names = {stock.label: stock.name for stock in self.case.materials}
        self._open = list(self.case.deals)
        self._change: Change | None = None
        self._change_hours = 0.0

    @property
    def product(self) -> str:
        """The stock that is being filled."""
        on_spec = self.reactor.on_spec_in if self.reactor else None if self._change else self.grade
        return on_spec or str(self.case.off_spec)

    @property
    def rate(self) -> float:
        """What it would make if nothing held it back, in the site's unit per hour."""
        return self._flows()[0] / self.line.unit_kg

    def begin(self, time: datetime) -> None:
        self._open = [deal for deal in self.case.deals if self._due(deal) >= time]

    def take(self, advice: Mapping[str, float]) -> None:
        """Follow the advice in force, by signal, if its own valid flag is set."""
        name = self.line.name
        if not advice.get(signal_name(name, "valid")):
            return
        if self.reactor is not None:
            for key, setpoint in self.reactor.setpoints.items():
                self.reactor.setpoints[key] = advice.get(signal_name(name, "advice", key), setpoint)
        elif self._change is None and advice.get(signal_name(name, "hours_to_change")) == 0:
            wanted = advice.get(signal_name(name, "next"))
            ways = [
                c
                for c in self.case.changes
                if (str(c.source), self.numbers[str(c.target)]) == (self.grade, wanted)
            ]
            self._change, self._change_hours = min(ways, key=lambda way: way.hours, default=None), 0.0

    def step(self, time: datetime, hours: float, rate: float) -> None:
        """Run until `time` at the `rate` that the site allowed. A stopped reactor keeps its state."""
        (production, uses), share = self._flows(), rate / self.rate
        self.stocks[self.product] += hours * share * production
        for name, kg_h in zip(self.materials, uses, strict=True):
            self.materials[name] = max(0.0, self.materials[name] - hours * share * kg_h)
        if self.reactor is not None and rate > 0:
            self.reactor.step(hours)
            self.grade = self.reactor.on_spec_in or self.grade
        elif self._change is not None and rate > 0:
            self._change_hours += hours
            if self._change_hours >= self._change.hours:
                self.grade, self._change = str(self._change.target), None
        for deal in [deal for deal in self._open if deal.firm and self._due(deal) <= time]:
            self._settle(deal)

    def deal(self, kind: str, item: str, number: str) -> bool:
        """Do a deal now. False if it is done already, or stock does not cover it."""
        for deal in self._open:
            if (deal.kind, self._item(deal), str(deal.number)) == (kind, item, number):
                return self._settle(deal)
        return False

    def _settle(self, deal: Deal) -> bool:
        if deal.kind == "purchase":
            self.materials[self._item(deal)] += deal.amount_kg
        elif self.stocks[self._item(deal)] >= deal.amount_kg:
            self.stocks[self._item(deal)] -= deal.amount_kg
        else:
            return False
        self._open.remove(deal)
        return True

    def _item(self, deal: Deal) -> str:
        return str(deal.item) if deal.kind == "sale" else self._names[deal.item]

    def _due(self, deal: Deal) -> datetime:
        return self.line.first_slot + (deal.slots[-1] - 1) * (self.case.slot_hours * HOUR)

    def _flows(self) -> tuple[float, list[float]]:
        """The production, and each material's use."""
        steady = next(grade for grade in self.case.grades if str(grade.label) == self.grade)
        if self.reactor is None:
            return steady.production_kg_h, list(steady.use_kg_h)
        flows = {bare(name): value for name, value in self.reactor.values.items()}
        uses = [
            flows.get(bare(name), usual) for name, usual in zip(self.materials, steady.use_kg_h, strict=True)
        ]
        return self.reactor.values[PRODUCTION], uses
