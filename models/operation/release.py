"""From advice to setpoints: rates that a unit can run at, and no stop or restart that nobody has accepted."""

import math
from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

from models.dispatch.result import Advice
from models.site import Area, Site
from models.state import Hold, State

Switch = Literal["stop", "restart"]
Solve = Callable[[State], Advice]


class Solved(NamedTuple):
    state: State
    advice: Advice


class Decision(NamedTuple):
    advised: Solved
    """What operators are shown."""
    written: Solved
    """What the DCS gets: the same, unless something is waiting."""
    switches: dict[str, Switch]
    """Every advised stop and restart."""
    waiting: dict[str, Switch]
    """Those that an operator has yet to accept."""


def decide(
    site: Site,
    state: State,
    solve: Solve,
    accepted: Mapping[str, Switch] | None,
    unseen: Mapping[str, Switch] = {},
) -> Decision:
    """Solve, and solve again around any switch that is not `accepted`. None accepts every switch.

    `unseen` holds switches that the DCS has taken but no meter shows. To reverse one is a switch too.
    """
    advised = _runnable(site, state, solve)
    switches: dict[str, Switch] = {}
    for name, area in site.areas.items():
        runs = advised.advice.setpoint(name) > 0
        # To call off a warm-up stops nothing.
        is_cold = state.warming_hours.get(name, math.inf) < area.warmup_hours
        if (name in unseen and (runs or not is_cold)) or (
            area.has_on_off and runs != area.is_running(state.rates[name])
        ):
            switches[name] = "restart" if runs else "stop"
    waiting = {
        name: switch
        for name, switch in switches.items()
        if accepted is not None and switch not in (accepted.get(name), unseen.get(name))
    }
    if not waiting:
        return Decision(advised, advised, switches, waiting)
    holds = dict(advised.state.holds)
    # An area that is to stop may have to carry the load until the one that takes over has started.
    hands_over = not site.is_chain and "restart" in switches.values()
    for name, area in site.areas.items():
        runs = advised.advice.setpoint(name) > 0
        if name in waiting:
            high = 0.0 if runs else area.max_rate if hands_over else area.least_rate
            cause = f"its {waiting[name]} waits for an operator"
            holds[name] = Hold(low=min(high, area.least_rate), high=high, hours=1, cause=cause)
        elif hands_over and switches.get(name) == "stop" and name not in unseen:
            continue
        elif name not in holds and area.has_on_off and name not in advised.advice.starts:
            holds[name] = _on_or_off(area, runs, "another stop or restart would also need an operator")
    # Others may depend on what a boiler makes, so one that has not shown its start is not counted on.
    unproven = [name for name in waiting if unseen.get(name) == "restart" and not site.is_chain]
    suspected = list(dict.fromkeys([*advised.state.suspected, *unproven]))
    interim = advised.state.model_copy(update={"holds": holds, "suspected": suspected})
    written = solve(interim)
    # A warm-up that has been accepted goes on while the other switches wait.
    if starts := {name: rate for name, rate in advised.advice.starts.items() if name not in waiting}:
        written = written.model_copy(update={"starts": starts | written.starts})
    return Decision(advised, Solved(interim, written), switches, waiting)


def _on_or_off(area: Area, runs: bool, cause: str) -> Hold:
    return Hold(
        low=area.least_rate if runs else 0.0, high=area.max_rate if runs else 0.0, hours=1, cause=cause
    )


def _runnable(site: Site, state: State, solve: Solve) -> Solved:
    """Advice for a real plant. Under "penalise" the optimiser keeps no minimum rate or start-up time."""
    if site.dispatch.below_min_rate == "forbid":
        return Solved(state, solve(state))
    holds = dict(state.holds)
    for name, down in state.down_hours.items():
        left = math.ceil(site.areas[name].startup_hours) + 1 - math.ceil(down)
        if left > 0 and site.areas[name].startup_hours > 0 and name not in holds:
            holds[name] = Hold(low=0, high=0, hours=left, cause="it is within its start-up time")
    while True:
        state = state.model_copy(update={"holds": dict(holds)})
        advice = solve(state)
        between = [n for n, a in site.areas.items() if 0 < advice.rates[n][0] < a.min_rate and n not in holds]
        if not between:
            return Solved(state, advice)
        for name in between:
            area = site.areas[name]
            runs = advice.rates[name][0] >= area.min_rate / 2
            holds[name] = _on_or_off(area, runs, "it cannot run below its minimum rate")
