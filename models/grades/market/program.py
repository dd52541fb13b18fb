"""A Pyomo model loaded into HiGHS, where it can be given a start and solved again with other aims."""

import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from typing import Any, NamedTuple

import highspy
import numpy as np
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat

from models.network import Array

_STATUS = highspy.HighsModelStatus
_OPTIONS: dict[str, object] = {
    "output_flag": False,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 1e-7,
    "mip_find_analytic_centre": False,  # with it, HiGHS can pass its time limit by seconds
}


class Outcome(NamedTuple):
    x: Array | None
    """The best solution, by column."""
    bound: float
    """On the objective, which is maximised. -inf if nothing is feasible, and inf if nothing is known."""


class Program:
    def __init__(self, model: Any, **options: object) -> None:
        form = LinearStandardFormCompiler().write(
            model, format=StandardFormFormat.MIXED_STANDARD_FORM, set_sense=None
        )
        self._column = {id(variable): n for n, variable in enumerate(form.columns)}
        self.size = len(form.columns)
        bounds = np.array([variable.bounds for variable in form.columns], dtype=float)
        low, high = np.nan_to_num(bounds[:, 0], nan=-np.inf), np.nan_to_num(bounds[:, 1], nan=np.inf)
        sense, rows = np.array([row.bound_type for row in form.rows]), form.A.tocsc()
        self.highs = highspy.Highs()
        for name, value in (_OPTIONS | options).items():
            self.highs.setOptionValue(name, value)
        stop = self._stop = Event()
        self.highs.cbMipInterrupt.subscribe(lambda call: call.interrupt(stop.is_set()))
        self.gains: Array = form.c.toarray()[0]
        self.highs.passModel(
            self.size, len(sense), rows.nnz, int(highspy.MatrixFormat.kColwise),
            int(highspy.ObjSense.kMinimize), 0.0, -self.gains, low, high,
            np.where(sense <= 0, form.rhs, -np.inf), np.where(sense >= 0, form.rhs, np.inf),
            rows.indptr, rows.indices, rows.data,
            np.array([variable.is_integer() for variable in form.columns], dtype=np.int32),
        )  # fmt: skip

    def columns(self, variables: Iterable[Any]) -> np.ndarray:
        return np.array([self._column[id(variable)] for variable in variables], dtype=np.int32)

    def limit(self, columns: np.ndarray, low: Array, high: Array) -> None:
        self.highs.changeColsBounds(len(columns), columns, low, high)

    def maximise(self, deadline: float, start: Array | None = None, gains: Array | None = None) -> Outcome:
        highs, seconds = self.highs, deadline - time.monotonic()
        if seconds <= 0:
            return Outcome(None, np.inf)
        everything = np.arange(self.size, dtype=np.int32)
        highs.changeColsCost(self.size, everything, -(self.gains if gains is None else gains))
        highs.setOptionValue("time_limit", seconds)
        if start is not None:
            highs.setSolution(self.size, everything, start)
        self._run()
        status, info = highs.getModelStatus(), highs.getInfo()
        if status == _STATUS.kInfeasible:
            return Outcome(None, -np.inf)
        found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        is_known = status in (_STATUS.kOptimal, _STATUS.kTimeLimit) and np.isfinite(info.mip_dual_bound)
        x = np.array(highs.getSolution().col_value) if found else None
        return Outcome(x, -info.mip_dual_bound if is_known else np.inf)

    def _run(self) -> None:
        """In a thread, since HiGHS would otherwise hold back Ctrl-C until its time is up."""
        with ThreadPoolExecutor(1) as pool:
            try:
                pool.submit(self.highs.run).result()
            except BaseException:
                self._stop.set()
                raise
