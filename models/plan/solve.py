"""One daily plan, from a site, its state and its orders."""

from collections.abc import Sequence

import highspy
import numpy as np

from models.orders import OrderLine
from models.plan.assemble import assemble
from models.plan.matrix import Matrix
from models.plan.model import PlanModel
from models.plan.problem import Problem
from models.plan.result import Plan
from models.site import Site
from models.state import State


def solve_plan(
    site: Site,
    state: State,
    orders: Sequence[OrderLine],
    *,
    time_limit: float | None = None,
    previous: Plan | None = None,
) -> Plan:
    problem = Problem(site, state, orders)
    matrix = Matrix(PlanModel(problem))
    highs = matrix.program.solver(relaxed=False, time_limit=float(time_limit or site.plan.time_limit_seconds))
    highs.run()
    x = np.array(highs.getSolution().col_value)
    proven = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return assemble(
        problem, matrix.schedule(x), orders, highs.getInfo().mip_dual_bound * problem.money, proven
    )
