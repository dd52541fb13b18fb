"""The simulator's plant and operators, in stepped time."""

from datetime import timedelta

import numpy as np
import pytest

from agent.simulator.operators import Operators
from agent.simulator.process import Process
from agent.simulator.transmitters import transmitter
from models.days import DAY, HOUR
from models.dispatch.dispatcher import Dispatcher
from models.operation.supply import Supply
from models.orders import OrderLine
from models.state import State
from models.study.scenario import Scenario
from tests.support.sites import MIDNIGHT, small_site
from tests.support.works import boiler_house

OPCUA = {"endpoint": "opc.tcp://127.0.0.1:4840", "namespace": "urn:test", "sequence_tag": "s=SEQ"}
MAKER = "areas.maker.advice"


def process_of(site, *disturbances, orders=None, speed=1.0, **more):
    data = {"start": MIDNIGHT, "hours": 48, "disturbances": disturbances, **more}
    return Process(site, Scenario.parse(data, "scenario", site=site), speed, orders)


class Desk:
    def __init__(self, **opcua):
        self.seconds = 0.0
        self.operators = Operators(small_site(**opcua), 0.1, lambda: self.seconds)
        self.write(0, valid=1, heartbeat=1)

    def write(self, hour, rate=None, **handshake):
        """Returns the maker's advice in force afterwards."""
        if rate is not None:
            self.operators.written(MAKER, rate)
        for name, value in handshake.items():
            self.operators.written(f"opcua.{name}", value)
        self.operators.look(hour)
        return self.operators.in_force.get(MAKER)


def test_values_count_when_the_sequence_changes_and_after_the_lag():
    desk = Desk(opcua=OPCUA)
    assert [desk.write(0, 6), desk.write(1), desk.write(1, sequence=1), desk.write(1.09)] == [None] * 4
    assert [desk.write(1.1), desk.write(2, 7, sequence=1), desk.write(3)] == [6, 6, 6]


def test_without_a_sequence_tag_every_change_counts():
    desk = Desk()
    assert [desk.write(0, 6), desk.write(0.1, 7), desk.write(0.2)] == [None, 6, 7]


def test_advice_is_shed_when_valid_falls_or_the_heartbeat_stands_still():
    desk = Desk(opcua=OPCUA)
    desk.write(0, 6, sequence=1)
    assert [desk.write(1, 7, sequence=2), desk.write(1.05, valid=0), desk.write(2)] == [6, None, None]
    assert [desk.write(2, valid=1), desk.write(3)] == [None, 7]
    desk.seconds = 16
    assert desk.write(4, heartbeat=1) is None
    assert [desk.write(5, heartbeat=2), desk.write(6)] == [None, 7]


def test_a_scripted_disturbance_keeps_its_times_and_the_mass_balance():
    event = {"utility": "steam", "start_hour": 1.01, "hours": 2, "available": 0.6}
    process = process_of(small_site(), event, initial={"levels": {"base": 30}})
    process.advance(MIDNIGHT + 60 * HOUR)
    made, used = 10 * 60 - 2 * 4, 5 * 60 - 2 * 2
    assert process.sold[1] == pytest.approx(used)
    assert process.plant.levels[0] == pytest.approx(30 + made - used - process.sold[0])
    assert process.plant.levels[0] == pytest.approx(55, abs=0.1)


def test_with_orders_and_no_advice_the_operators_sell_what_is_due():
    days = [MIDNIGHT.date(), MIDNIGHT.date() + DAY]
    process = process_of(
        small_site(), orders=[OrderLine(days[0], "base", 100), OrderLine(days[1], "base", 130)]
    )
    process.advance(MIDNIGHT + 2 * DAY)
    assert process.sold[0] == pytest.approx(230)
    process.advance(MIDNIGHT + 4 * DAY)
    assert process.plant.stops.sum() == 0  # with nothing due, they still keep the tank from blocking


def test_fast_time_gives_the_agent_its_real_seconds_before_a_trip():
    event = {"utility": "steam", "start_hour": 0, "hours": 5, "available": 0.3}
    for speed, stops in ((1, 2), (3600, 0)):
        process = process_of(small_site(), event, speed=speed)
        process.advance(MIDNIGHT + 0.5 * HOUR)
        assert process.plant.stops.sum() == stops


def test_a_six_hour_header_loss_through_noisy_transmitters():
    """The agent's reading of the signal and its dispatch, against operators who take two minutes."""
    steam = {"signal_tag": "s=P", "header": {"normal": 12, "deadband": 0.2, "gain": 5}, "delay_seconds": 30}
    areas = {"maker": {"rate_tag": "s=M", "rate_noise": 0.02}, "user": {"rate_tag": "s=U", "max_step": None}}
    site = small_site(utilities={"steam": steam}, areas=areas)
    process = process_of(site, {"utility": "steam", "start_hour": 0.5, "hours": 6, "available": 0.6})
    meters, random = [transmitter(process, signal) for signal in site.signals()], np.random.default_rng(2)
    supply, dispatcher, pressures, solves = Supply(site), Dispatcher(site), [], 0
    for tick in range(1, 240 * 10):
        process.advance(now := MIDNIGHT + timedelta(seconds=15 * tick))
        pressure, maker, user = (meter.read(random) for meter in meters)
        if supply.observe(now, {"steam": pressure}, {"steam": maker + 4 * user}) or tick % 240 == 0:
            rates, levels = {"maker": maker, "user": user}, {"base": float(process.plant.levels[0])}
            state = State(time=now, rates=rates, levels=levels, utilities=supply.outlook(now, 1))
            advice, solves = dispatcher.solve(state, explain=False), solves + 1
            values = {f"areas.{name}.advice": path[0] for name, path in advice.rates.items()}
            values |= {"products.base.advice": advice.sales["base"][0], "opcua.valid": 1}
            for name, value in values.items():
                process.operators.written(name, value)
        process.operators.written("opcua.heartbeat", tick)
        pressures.append(meters[0].truth())
    assert min(pressures) < 10 and min(pressures[135:]) > 11.75
    assert process.plant.stops.sum() == 0 and solves < 30
    assert process.rates == pytest.approx([10, 5], rel=0.02)


def following(process, hours, **advice):
    """Runs on, with this advice in force. A keyword is a signal, with `__` for each dot."""
    for signal, value in (advice | {"opcua__valid": 1, "opcua__heartbeat": 1}).items():
        process.operators.written(signal.replace("__", "."), value)
    process.operators.written("opcua.sequence", process.hour + 1)
    process.advance(process.plant.time + hours * HOUR)
    inputs = (s for s in process.site.signals() if not s.output)
    return {signal.name: transmitter(process, signal).read(None) for signal in inputs}


def test_routes_meters_and_the_swing_area_show_the_plants_own_flows():
    meter = {"per_unit": 4, "fixed": 1, "flow_tag": "s=FI1"}
    fuel = {
        "gas": {"utilities": {"gas": {"per_unit": 0.5, "flow_tag": "s=FI2"}}},
        "waste": {"advice_tag": None},
    }
    site = boiler_house(areas={"reactor": {"utilities": {"lp": meter}}, "boiler": {"routes": fuel}})
    process = process_of(site, series={"town": [4, 4, 6]}, noise=False, lag_minutes=0)
    advice = {
        "areas__boiler__advice": 19,
        "areas__boiler__routes__gas__advice": 16,
        "areas__reactor__advice": 3,
    }
    expected = {
        "series.town.value": 6,
        "areas.boiler.routes.waste.rate": 3,
        "areas.boiler.routes.gas.utilities.gas.flow": 8,
        "areas.reactor.utilities.lp.flow": 13,
        "utilities.lp.flow": 13 + 6,
        "areas.letdown.rate": 19 - 10,
        "utilities.air.level": 50,
        "utilities.hp.signal": 40,
    }
    read = following(process, 2.5, **advice)
    assert {signal: read[signal] for signal in expected} == pytest.approx(expected, abs=1e-3)


def test_an_outage_shows_on_the_flag_and_a_cold_boiler_takes_its_time():
    trip = {"area": "boiler", "start_hour": 1, "hours": 3, "available": 0}
    process = process_of(boiler_house(), trip, series={"town": 4}, noise=False, lag_minutes=0)
    assert following(process, 0.9)["areas.boiler.available"] == 1
    read = following(process, 0.2)
    assert (read["areas.boiler.available"], read["areas.boiler.rate"], read["areas.turbine.rate"]) == (
        0,
        0,
        0,
    )
    assert following(process, 0.9, areas__spare__advice=8)["areas.spare.rate"] == 0
    assert following(process, 0.3)["areas.spare.rate"] == pytest.approx(8)
    assert following(process, 2)["areas.boiler.available"] == 1
