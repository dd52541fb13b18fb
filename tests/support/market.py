"""The polyethylene case with its references, and brute force for small markets."""

import json
from itertools import product

from agent.files.market import load_market
from models.grades.market.replay import replay
from models.grades.market.result import Decisions
from tests.support.cases import DATA, ROOT

HDPE = ROOT / "config" / "hdpe"
OPTIMUM = 3_273_679.44


def hdpe():
    return load_market(HDPE)


def decisions_in(result):
    """From the JSON of `grades schedule`."""
    deals = {(kind, item, n): slot for kind in ("sale", "purchase") for item, n, slot in result[f"{kind}s"]}
    return Decisions(result["grades"], result["modes"], deals)


def reference(name):
    return decisions_in(json.loads((DATA / "hdpe" / f"reference_{name}.json").read_text()))


def all_sequences(case):
    paths = [([case.initial_grade], [])]
    for _ in range(case.horizon - 1):
        paths = [
            ([*grades, grade], [*modes, mode])
            for grades, modes in paths
            for grade, mode in [(grades[-1], 0), *(c[1:3] for c in case.changes if c.source == grades[-1])]
        ]
    return paths


def all_books(case, sequences=None):
    """The replay of every sequence with every choice of deals, firm orders left out included."""
    choices = [
        {deal.key: slot for deal, slot in zip(case.deals, slots, strict=True) if slot}
        for slots in product(*((0, *deal.slots) for deal in case.deals))
    ]
    for grades, modes in sequences or all_sequences(case):
        for deals in choices:
            yield replay(case, Decisions(grades, modes, deals))


def best_feasible(books):
    return max((one.objective for one in books if not one.unmet and not one.breaches), default=None)
