"""Between our programs and Pyomo's models, in both directions."""

import io
import logging
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.repn.plugins.lp_writer import LPWriter
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat

from models.network import Array
from models.schema import shown
from models.solver.highs import Ending, Found
from models.solver.matrix import ABSENT, Matrix
from models.solver.program import Block, Program

Names = Mapping[str, list[str]]
_TERMINATION = pyo.TerminationCondition
_ENDINGS = {
    **dict.fromkeys((_TERMINATION.optimal, _TERMINATION.globallyOptimal), Ending.OPTIMAL),
    **dict.fromkeys((_TERMINATION.maxTimeLimit, _TERMINATION.maxIterations), Ending.LIMITED),
    **dict.fromkeys((_TERMINATION.feasible, _TERMINATION.intermediateNonInteger), Ending.LIMITED),
    _TERMINATION.infeasible: Ending.INFEASIBLE,
}


class PyomoModel:
    """`program` as a Pyomo `model`, with variables and rows named by family, site name and step."""

    def __init__(self, program: Program, matrix: Matrix, names: Names, *, scaled: bool) -> None:
        """A `scaled` model is unit-free, which suits a solver. The other is in the site's units."""
        self.model, self._matrix = pyo.ConcreteModel(), matrix
        self._labels = {kind: _labels(listed) for kind, listed in names.items()}
        self._unit = matrix.unit ** (not scaled)
        self._money = matrix.money ** (not scaled)
        self._variables: list[Any] = [None] * len(matrix.unit)
        lows, highs = ((bound * self._unit).tolist() for bound in (matrix.low, matrix.high))
        for block in program.columns.blocks:
            places = dict(self._places(block))
            self.model.add_component(block.name, family := pyo.Var(list(places)))
            for key, column in places.items():
                self._variables[column] = variable = family[key]
                variable.domain = pyo.Integers if matrix.integer[column] else pyo.Reals
                variable.bounds = lows[column], highs[column]
        self._add_rows(program, matrix.row_unit ** (not scaled))
        cost = matrix.cost() * self._money / self._unit
        priced, constant = np.flatnonzero(cost), matrix.offset / matrix.money * self._money
        self.model.cost = pyo.Objective(expr=self._sum(cost[priced], priced) + constant)

    def _places(self, block: Block) -> Iterator[tuple[tuple[str, int], int]]:
        labels = self._labels[block.axis.kind]
        for member, column in np.argwhere(block.places != ABSENT).tolist():
            yield (labels[block.axis.members[member]], int(block.steps[column])), block.places[member, column]

    def _sum(self, factors: Array, columns: Any) -> Any:
        # Several times faster than Pyomo's operators, which matters with 100,000 terms.
        pairs = zip(factors.tolist(), columns.tolist(), strict=True)
        return LinearExpression([MonomialTermExpression((k, self._variables[at])) for k, at in pairs])

    def _add_rows(self, program: Program, unit: Array) -> None:
        matrix = self._matrix
        firsts = np.searchsorted(matrix.row, np.arange(len(unit) + 1))
        factors = matrix.entry * unit[matrix.row] / self._unit[matrix.column]
        lows, highs = ((bound * unit).tolist() for bound in (matrix.row_low, matrix.row_high))
        for block in program.constraints.blocks:
            rows = {}
            for key, row in self._places(block):
                span, low, high = slice(firsts[row], firsts[row + 1]), lows[row], highs[row]
                if span.stop > span.start and (math.isfinite(low) or math.isfinite(high)):
                    body = self._sum(factors[span], matrix.column[span])
                    rows[key] = (body, high) if low == high else (low, body, high)
            self.model.add_component(block.name, pyo.Constraint(list(rows), rule=rows))

    def as_lp_file(self) -> str:
        text = io.StringIO()
        LPWriter().write(self.model, text, symbolic_solver_labels=True)
        return text.getvalue()

    def solve(self, solver: str, seconds: float) -> Found:
        """Hand the model to one of Pyomo's solvers, in which `solver_fault` has found none."""
        try:
            results = pyo.SolverFactory(solver).solve(
                self.model, timelimit=max(1, int(seconds)), load_solutions=False
            )
            ending = _ENDINGS.get(results.solver.termination_condition, Ending.FAILED)
            if ending not in (Ending.OPTIMAL, Ending.LIMITED) or not len(results.solution):
                return Found(ending, None, -np.inf)
            results.solver.status = pyo.SolverStatus.ok  # A time limit is no cause for Pyomo's warning.
            self.model.solutions.load_from(results)
        except Exception:  # Each of Pyomo's plugins has errors of its own.
            logging.getLogger(__name__).exception("the solver %s failed", solver)
            return Found(Ending.FAILED, None, -np.inf)
        matrix = self._matrix
        x = np.clip(np.array([v.value or 0.0 for v in self._variables]) / self._unit, matrix.low, matrix.high)
        x *= matrix.unit
        return Found(ending, x, matrix.value(x) if ending == Ending.OPTIMAL else -np.inf)


def solver_fault(name: str) -> str | None:
    """Why `name` cannot be the plan's solver, if it cannot.

    Pyomo would run any program of an unknown name, so only its own plugins are taken.
    """
    if name not in pyo.SolverFactory:
        return f"plan.solver = {shown(name)}: Pyomo knows no such solver; try highs, cbc or gurobi"
    logging.disable(logging.WARNING)  # Pyomo would say the same at length, on stdout.
    try:
        with suppress(Exception):
            if pyo.SolverFactory(name).available(exception_flag=False):
                return None
    finally:
        logging.disable(logging.NOTSET)
    return f"plan.solver = {shown(name)}: Pyomo cannot find this solver; install it, or use highs"


def _labels(names: list[str]) -> list[str]:
    """Names that an LP file can hold, no two alike."""
    plain = (unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode() for name in names)
    labels = [re.sub(r"\W", "_", name) for name in plain]
    return labels if len(set(labels)) == len(labels) else [f"{name}_{n}" for n, name in enumerate(labels)]


def read_model(model: Any) -> tuple[Matrix, list[Any]]:
    """A Pyomo model that maximises, as a program that minimises, and its variables in their order there."""
    form = LinearStandardFormCompiler().write(
        model, format=StandardFormFormat.MIXED_STANDARD_FORM, set_sense=None
    )
    bounds = np.array([variable.bounds for variable in form.columns], dtype=float).T
    low, high = np.where(np.isnan(bounds), [[-np.inf], [np.inf]], bounds)
    sense, entries = np.array([row.bound_type for row in form.rows]), form.A.tocoo()
    limits = np.where(sense <= 0, form.rhs, -np.inf), np.where(sense >= 0, form.rhs, np.inf)
    matrix = Matrix.scaled(
        {"money": -form.c.toarray()[0]},
        0.0,
        np.array([entries.row, entries.col, entries.data]),
        np.array([low, high, np.ones(len(low))]),
        np.array([*limits, np.ones(len(sense))]),
        np.zeros(len(sense)),
        np.array([variable.is_integer() for variable in form.columns]),
        1.0,
    )
    return matrix, list(form.columns)
