"""Scenario files."""

from collections.abc import Iterator
from pathlib import Path

from agent.files.keys import SitePath
from agent.files.site import load_site
from agent.files.text import read_toml
from models.errors import InputError
from models.operation.feedback.figures import meter_name
from models.schema import nearest, shown
from models.site import Site
from models.study.scenario import Scenario


class ScenarioFile(Scenario):
    orders: SitePath | None = None
    plant: SitePath | None = None


def load_scenario(path: Path, site: Site) -> ScenarioFile:
    scenario = ScenarioFile.parse(read_toml(path), str(path), site=site, folder=path.absolute().parent)
    signals = list(_signals(site)) if scenario.meter_faults else []
    for number, fault in enumerate(scenario.meter_faults, 1):
        if fault.signal not in signals:
            rule = f"no meter has this name; {nearest(fault.signal, signals)}"
            raise InputError(f"{path}: meter_faults[{number}].signal = {shown(fault.signal)}: {rule}")
    if scenario.plant is None:
        return scenario
    return scenario.on_plant(_in_the_order_of(site, load_site(scenario.plant), scenario.plant))


def _signals(site: Site) -> Iterator[str]:
    for name, area in site.areas.items():
        yield f"areas.{name}.rate"
        yield from (meter_name(name, flow) for flow in area.flows() if flow.term.is_metered)
    for table in ("products", "utilities"):
        yield from (
            f"{table}.{name}.level" for name, commodity in getattr(site, table).items() if commodity.tank
        )
    yield from (f"utilities.{name}.flow" for name, utility in site.utilities.items() if utility.is_metered)


def _in_the_order_of(site: Site, plant: Site, source: Path) -> Site:
    def same(key: str, ours: dict, true: dict) -> dict:
        for name in ours.keys() ^ true.keys():
            where = "the site file" if name in ours else "this file"
            raise InputError(f"{source}: {key}.{name}: only {where} has this; the two need the same names")
        return {name: true[name] for name in ours}

    tables = {
        key: same(key, getattr(site, key), getattr(plant, key)) for key in ("areas", "products", "utilities")
    }
    same("tanks", site.tanks, plant.tanks)
    for name, area in tables["areas"].items():
        routes = same(f"areas.{name}.routes", site.areas[name].routes, area.routes)
        tables["areas"][name] = area.model_copy(update={"routes": routes})
    return plant.model_copy(update=tables)
