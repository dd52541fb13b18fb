"""The Pyomo model as a scaled sparse matrix, which HiGHS can re-solve warm and the search can cut up."""

from collections.abc import Callable

import numpy as np
from pyomo.core import Constraint
from pyomo.repn import generate_standard_repn

from models.network import Array
from models.plan.horizon import Index
from models.plan.model import PlanModel
from models.plan.problem import Schedule
from models.plan.program import Entries, Program


class Matrix:
    """A model's `program`, and what each of its columns stands for.

    Columns, rows and costs are in units of their own typical size, and rounded, so that HiGHS sees the same
    numbers whether the site counts in kilograms or tonnes.
    """

    def __init__(self, built: PlanModel, checkpoint: Callable[[], None] = lambda: None) -> None:
        self.problem = built.problem
        variables, names, areas, products, steps, units = [], [], [], [], [], []
        for name, family in built.families.items():
            checkpoint()
            step_of, unit_of = list(family.steps), family.unit.tolist()
            for (owner, when, *_), variable in built.model.component(name).items():
                variables.append(variable)
                names.append(name)
                areas.append(owner if family.of_areas else -1)
                products.append(-1 if family.of_areas else owner)
                steps.append(step_of[when])
                units.append(unit_of[owner])
        self.family = np.array(names)
        self.area: Index = np.array(areas)
        """Each column's area, or -1 for a product's column. `product` is the other way round."""
        self.product: Index = np.array(products)
        self.step: Index = np.array(steps)
        self.unit: Array = np.array(units)
        self.on: Index = np.flatnonzero(self.family == "on").reshape(self.problem.horizon.high.shape)
        """The columns of `on`, by area and step."""
        self.picks: dict[tuple[int, int], list[int]] = {}
        """The columns of `pick`, by area and step, in the order of the area's rate levels."""
        for column in np.flatnonzero(self.family == "pick").tolist():
            self.picks.setdefault((areas[column], steps[column]), []).append(column)
        self.program = self._compile(built, variables, checkpoint)

    def _compile(self, built: PlanModel, variables: list, checkpoint: Callable[[], None]) -> Program:
        column = {id(variable): index for index, variable in enumerate(variables)}
        starts, indices, values, limits = [0], [], [], []
        for family in built.model.component_objects(Constraint):
            for constraint in family.values():
                checkpoint()
                low, body, high = constraint.to_bounded_expression()
                for term in body.args:
                    weight, variable = term.args
                    indices.append(column[id(variable)])
                    values.append(weight)
                starts.append(len(indices))
                limits.append((-np.inf if low is None else low, np.inf if high is None else high))
        row, columns = np.repeat(np.arange(len(limits)), np.diff(starts)), np.array(indices, dtype=int)
        scaled = np.array(values) * self.unit[columns]
        row_unit = np.zeros(len(limits))
        np.maximum.at(row_unit, row, np.abs(scaled))
        rows = Entries(row, columns, _rounded(scaled / row_unit[row]))
        row_low, row_high = _rounded(np.reshape(limits, (-1, 2)).T / row_unit)

        objective = generate_standard_repn(built.model.cost.expr, quadratic=False)
        cost = np.zeros(len(variables))
        cost[[column[id(variable)] for variable in objective.linear_vars]] = objective.linear_coefs
        bounds = np.array([variable.bounds for variable in variables], dtype=float)
        low, high = _rounded(np.nan_to_num(bounds, nan=np.inf).T / self.unit)
        integer = np.array([variable.is_integer() for variable in variables])
        money = self.problem.money
        cost = _rounded(cost * self.unit / money)
        return Program(cost, objective.constant / money, rows, row_low, row_high, low, high, integer)

    def schedule(self, x: Array) -> Schedule:
        """The decisions in a solution whose integers are whole, with the solver's tolerances taken out."""
        horizon = self.problem.horizon
        amounts = np.clip(x, self.program.low, self.program.high) * self.unit * (x > 1e-10)
        rates = np.clip(amounts[self.family == "rate"].reshape(self.on.shape), horizon.low, horizon.high)
        sales = np.zeros((2, *self.problem.most_sales.shape))
        for table, name in zip(sales, ("shipped", "sold"), strict=True):
            chosen = self.family == name
            table[self.product[chosen], self.step[chosen]] = amounts[chosen]
        return Schedule(rates * (x[self.on] > 0.5), *sales)


def _rounded(values: Array) -> Array:
    """To 36 binary digits, about 11 decimal ones."""
    fraction, exponent = np.frexp(values)
    return np.ascontiguousarray(np.ldexp(np.round(fraction * 2.0**36), exponent - 36))
