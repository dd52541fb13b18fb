"""The Pyomo model as a scaled sparse matrix, which HiGHS can re-solve warm and the search can cut up."""

from collections.abc import Callable
from dataclasses import dataclass

import highspy
import numpy as np
from pyomo.core import Constraint
from pyomo.repn import generate_standard_repn
from scipy import sparse

from models.network import Array, Mask
from models.plan.horizon import Index
from models.plan.model import PlanModel
from models.plan.problem import Schedule


@dataclass(frozen=True)
class Program:
    """Minimise `cost @ x + offset`, with `row_low <= rows @ x <= row_high` and `low <= x <= high`."""

    cost: Array
    offset: float
    rows: sparse.csc_array
    row_low: Array
    row_high: Array
    low: Array
    high: Array
    integer: Mask

    def value(self, x: Array) -> float:
        return float(self.cost @ x + self.offset)

    def restricted(self, free: Mask, x: Array) -> "Program":
        """The program in the `free` columns alone, with the others as they are in `x`."""
        fixed = np.where(free, 0.0, x)
        rows = self.rows[:, np.flatnonzero(free)]
        kept = np.unique(rows.indices)
        used = (self.rows @ fixed)[kept]
        return Program(
            self.cost[free], self.value(fixed), rows[kept], self.row_low[kept] - used,
            self.row_high[kept] - used, self.low[free], self.high[free], self.integer[free],
        )  # fmt: skip

    def solver(self, *, relaxed: bool, **options: object) -> highspy.Highs:
        """HiGHS with this program loaded. Its `threads` are left alone: a process cannot change them."""
        highs = highspy.Highs()
        for name, value in {"output_flag": False, **options}.items():
            highs.setOptionValue(name, value)
        rows = self.rows
        highs.passModel(
            rows.shape[1], rows.shape[0], rows.nnz, int(highspy.MatrixFormat.kColwise),
            int(highspy.ObjSense.kMinimize), self.offset, self.cost, self.low, self.high, self.row_low,
            self.row_high, rows.indptr, rows.indices, rows.data, (self.integer & (not relaxed)).astype(np.int32),
        )  # fmt: skip
        return highs


class Matrix:
    """A model's `program`, and what each of its columns stands for.

    Columns, rows and costs are in units of their own typical size, and rounded, so that HiGHS sees the same
    numbers whether the site counts in kilograms or tonnes.
    """

    def __init__(self, built: PlanModel, checkpoint: Callable[[], None] = lambda: None) -> None:
        self.problem = built.problem
        variables, names, areas, products, steps, units = [], [], [], [], [], []
        for name, family in built.families.items():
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
        self.program = self._compile(built, variables, checkpoint)

    def _compile(self, built: PlanModel, variables: list, checkpoint: Callable[[], None]) -> Program:
        column = {id(variable): index for index, variable in enumerate(variables)}
        starts, indices, values, limits = [0], [], [], []
        for family in built.model.component_objects(Constraint):
            checkpoint()
            for constraint in family.values():
                low, body, high = constraint.to_bounded_expression()
                for term in body.args:
                    weight, variable = term.args
                    indices.append(column[id(variable)])
                    values.append(weight)
                starts.append(len(indices))
                limits.append((-np.inf if low is None else low, np.inf if high is None else high))
        scaled = np.array(values) * self.unit[indices]
        row_unit = np.maximum.reduceat(np.abs(scaled), starts[:-1]) if indices else np.ones(0)
        scaled = _rounded(scaled / np.repeat(row_unit, np.diff(starts)))
        rows = sparse.csr_array((scaled, indices, starts), shape=(len(limits), len(variables))).tocsc()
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
