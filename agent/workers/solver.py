"""The solver process. It reads pickled calls on stdin and answers on stdout, until its parent goes away."""

import importlib
import os
import pickle
import sys
import traceback
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from models.dispatch.result import Advice
from models.errors import SitepilotError
from models.operation.release import Decision, Switch, decide
from models.orders import OrderLine
from models.plan.result import Plan
from models.site import Site
from models.state import State

if TYPE_CHECKING:
    from models.dispatch.dispatcher import Dispatcher

HEADER_BYTES = 8
"""Each message begins with its length, in this many bytes."""
_warm: list[tuple[Site, "Dispatcher"]] = []


def _dispatcher(site: Site) -> "Dispatcher":
    from models.dispatch.dispatcher import Dispatcher

    if not _warm or _warm[0][0] != site:
        _warm[:] = [(site, Dispatcher(site))]
    return _warm[0][1]


def load(module: str) -> None:
    """Import a solver before it is needed."""
    importlib.import_module(module)


def dispatch(
    site: Site, state: State, accepted: Mapping[str, Switch] | None, unseen: Mapping[str, Switch]
) -> Decision:
    return decide(site, state, _dispatcher(site).solve, accepted, unseen)


def advise_each(site: Site, states: Sequence[State]) -> list[Advice]:
    """What operators would be shown for each state."""
    return [decide(site, state, _dispatcher(site).solve, None).advised.advice for state in states]


def plan(site: Site, state: State, orders: Sequence[OrderLine], previous: Plan | None) -> Plan:
    from models.plan.solve import solve_plan

    return solve_plan(site, state, orders, previous=previous)


def review(path: Path, now: datetime) -> list[str]:
    """What `check` finds in the site's model. The agent has alarms of its own for series files."""
    from agent.files.caveats import series_means, unused_keys
    from agent.files.site import load_site
    from models.explain.review import review_site

    site = load_site(path)
    return [*map(str, review_site(site, series_means(site, now))), *unused_keys(site)]


def plan_solver_fault(name: str) -> str | None:
    from models.solver.pyomo_bridge import solver_fault

    return solver_fault(name)


def frame(message: Any) -> bytes:
    body = pickle.dumps(message)
    return len(body).to_bytes(HEADER_BYTES, "big") + body


def _answer(function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[bool, Any]:
    """True and the result, or False and a failure's message and traceback."""
    try:
        return True, function(*arguments)
    except SitepilotError as error:
        return False, (str(error), None)
    except Exception as error:
        return False, (f"{type(error).__name__}: {error}", traceback.format_exc())


def serve() -> None:
    # Solvers print, and Pyomo redirects stdout while it solves, so answers get a descriptor of their own.
    calls, answers = sys.stdin.buffer, os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    while header := calls.read(HEADER_BYTES):
        data = memoryview(frame(_answer(*pickle.loads(calls.read(int.from_bytes(header, "big"))))))
        try:
            while data:
                data = data[answers.write(data) :]
        except BrokenPipeError:
            return
