"""What goes to the DCS, from the real optimiser and the fallback, judged by the guard."""

from functools import partial

import numpy as np
import pytest

from agent import guard
from models.dispatch.dispatcher import Dispatcher
from models.dispatch.fallback import fallback_advice
from models.operation.release import decide
from models.operation.running import runnable
from models.state import State
from tests.support.cases import EXPECTED, case_site
from tests.support.random_sites import random_site, random_state


def as_the_agent_holds(site, state):
    """The agent holds an area at the nearest rate that it can run at, never at a raw reading."""
    holds = {
        name: hold.model_copy(
            update={key: runnable(site.areas[name], getattr(hold, key)) for key in ("low", "high")}
        )
        for name, hold in state.holds.items()
    }
    return state.model_copy(update={"holds": holds})


@pytest.mark.parametrize("seed", range(8))
def test_any_decision_passes_the_guard_and_switches_nothing_unaccepted(seed):
    rng = np.random.default_rng(seed)
    site = random_site(rng, 2 + seed % 5, wild=True)
    for solve in (Dispatcher(site).solve, partial(fallback_advice, site, why="this is a test")):
        for _ in range(3):
            state = as_the_agent_holds(site, random_state(rng, site))
            decision = decide(site, state, solve, accepted={})
            assert guard.faults(site, *decision.advised) == guard.faults(site, *decision.written) == []
            for name, area in site.areas.items():
                if area.min_rate > 0:
                    assert (decision.written.advice.rates[name][0] > 0) == area.is_running(state.rates[name])


def test_the_papers_stop_waits_at_min_rate_and_the_others_make_room():
    site, case = case_site("utility-site/site.toml"), EXPECTED["advise"][1]
    state, solve = State.parse(case["state"], "the case", site=site), Dispatcher(site).solve
    waiting = decide(site, state, solve, accepted={})
    rates = {name: series[0] for name, series in waiting.written.advice.rates.items()}
    assert waiting.waiting == {"a4": "stop"} and waiting.advised.advice.rates["a4"][0] == 0
    assert rates["a4"] == pytest.approx(0.01)
    assert 2 * rates["a2"] + 10 * rates["a4"] + 5 * rates["a6"] == pytest.approx(1.5, abs=0.003)

    released = decide(site, state, solve, accepted={"a4": "stop"})
    assert released.waiting == {} and released.written.advice.rates["a4"][0] == 0


def test_a_penalised_rate_below_min_rate_becomes_one_that_the_unit_can_run_at():
    site = case_site("utility-site/site.toml")
    solve, between = Dispatcher(site).solve, 0
    for share in (0.02, 0.05, 0.06, 0.08, 0.1):
        state = State.parse(
            EXPECTED["advise"][0]["state"] | {"utilities": {"mp_steam": [share, 1]}}, "", site=site
        )
        between += any(0 < solve(state).rates[name][0] < area.min_rate for name, area in site.areas.items())
        assert guard.faults(site, *decide(site, state, solve, accepted=None).written) == []
    assert between
