"""The site file: the models' site, plus its tags and connections."""

from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple, Self
from zoneinfo import ZoneInfo

from pydantic import model_validator

from agent.files.keys import NodeName, TagTable, parse_node
from agent.files.mass_units import KILOGRAMS
from agent.files.settings.grades import OUTPUTS, GradeSettings, signal_name
from agent.files.settings.history import HistorySettings
from agent.files.settings.hmi import HmiSettings
from agent.files.settings.opcua import OpcuaSettings
from agent.files.settings.orders import OrderSettings
from agent.files.tagged import SeriesTable, TaggedArea, TaggedProduct, TaggedUtility
from agent.files.text import read_text, read_toml
from models.errors import InputError
from models.schema import Name, Problem, in_zone, shown
from models.series import TimeSeries
from models.site import Area, Site
from models.site.areas import SIDES

if TYPE_CHECKING:
    from agent.files.grades.line import LoadedReactor

MOST_TAGS = 20_000
_FLAGS = ("following", "available", "valid")
_COUNTERS = ("heartbeat", "sequence")
_OUTPUTS = ("advice", "heartbeat", "valid", "sequence")


class Signal(NamedTuple):
    """One tag and what it is for."""

    name: str
    """As in the history: `areas.a1.rate`, `products.p1.advice`, `opcua.valid`, `tags.<name>`."""
    key: tuple[str, ...]
    """Where the site file sets it."""
    tag: TagTable
    kind: Literal["number", "flag", "counter"]
    output: bool
    """True for the tags that the agent writes."""

    @property
    def multi_grade(self) -> str | None:
        """The area in whose `grades` table it is set, if any."""
        return self.key[1] if self.key[0] == "areas" and self.key[2] == "grades" else None

    @property
    def is_alive_counter(self) -> bool:
        """It shows that a controller runs, and is neither recorded nor an input to the models."""
        return self.key[:2] == ("opcua", "alive_tag")

    @property
    def may_share(self) -> bool:
        """A setpoint may be read back from the node that we write, and history may record any node."""
        if self.multi_grade:
            return self.key[3] == "setpoint_tags"
        return self.key[-1] == "setpoint_tag" or self.key[0] == "history"


class SiteFile(Site):
    utilities: dict[Name, TaggedUtility] = {}  # type: ignore[assignment]
    products: dict[Name, TaggedProduct] = {}  # type: ignore[assignment]
    areas: dict[Name, TaggedArea]  # type: ignore[assignment]
    series: dict[Name, SeriesTable] = {}  # type: ignore[assignment]
    orders: OrderSettings = OrderSettings()
    """The order file, and how to read it. With no file, the site aims at its best steady state."""
    opcua: OpcuaSettings | None = None
    """The link to the DCS."""
    history: HistorySettings = HistorySettings()
    """The embedded store, and delivery to InfluxDB."""
    hmi: HmiSettings = HmiSettings()
    """The operators' page, and the OPC UA server for HMIs."""

    def signals(self) -> list[Signal]:
        """Every tag in the file."""
        found = []
        for path, owner in [*self._tag_owners(), (("opcua",), self.opcua)]:
            for key, tag in vars(owner).items() if owner else ():
                if isinstance(tag, TagTable):
                    role = key.removesuffix("_tag")
                    found.append(
                        Signal(".".join((*path, role)), (*path, key), tag, _kind(role), role in _OUTPUTS)
                    )
        for name, area in self.areas.items():
            for keys, role, tag in area.grades.tags() if area.grades else ():
                signal, path = signal_name(name, role, *keys[1:]), ("areas", name, "grades", *keys)
                found.append(Signal(signal, path, tag, _kind(role), role in OUTPUTS))
        counters = self.opcua.alive_tag if self.opcua else ()
        for n, tag in enumerate(counters, 1):
            name = f"opcua.alive.{n}" if len(counters) > 1 else "opcua.alive"
            found.append(Signal(name, ("opcua", "alive_tag"), tag, "counter", False))
        for name, tag in self.history.tags.items():
            found.append(Signal(f"tags.{name}", ("history", "tags", name), tag, "number", False))
        return found

    def _tag_owners(self) -> Iterator[tuple[tuple[str, ...], object]]:
        """The tables of the model that may hold tags. A swing area gets no setpoint, so it has no outputs."""
        for table in ("utilities", "products"):
            yield from (((table, name), owner) for name, owner in getattr(self, table).items())
        for name, area in self.areas.items():
            routes = ((("areas", name, "routes", r), route) for r, route in area.routes.items())
            for path, activity in ((("areas", name), area), *routes):
                is_swung = area.swing and activity is area
                yield path, activity.model_copy(update={"advice_tag": None}) if is_swung else activity
                for side in SIDES:
                    terms = getattr(activity, side).items()
                    yield from (((*path, side, n), term) for n, term in terms if not isinstance(term, float))
        yield from ((("series", name), owner) for name, owner in self.series.items())

    def node_name(self, tag: TagTable) -> NodeName:
        """The tag's node, with `opcua.namespace` filled in where the id gives no namespace."""
        node = parse_node(tag.node)
        if node.ns is None and node.uri is None and self.opcua is not None:
            return node._replace(uri=self.opcua.namespace)
        return node

    @model_validator(mode="after")
    def _check_first_slots(self) -> Self:
        for name, area in self.areas.items():
            if area.grades is not None:
                try:
                    in_zone(area.grades.first_slot, self.zone)
                except ValueError as error:
                    key = ("areas", name, "grades", "first_slot")
                    raise Problem(key, str(error), area.grades.first_slot) from None
        return self

    @model_validator(mode="after")
    def _check_tags(self) -> Self:
        signals = self.signals()
        if len(signals) > MOST_TAGS:
            raise Problem(("history", "tags"), f"the site has {len(signals)} tags; the limit is {MOST_TAGS}")
        for signal in signals:
            _check_selectors(signal)
        if self.opcua is None:
            return self
        if any(signal.output and signal.key[0] != "opcua" for signal in signals):
            for key in ("heartbeat_tag", "valid_tag"):
                if getattr(self.opcua, key) is None:
                    raise Problem(("opcua", key), "this key is required when there is an advice_tag")
        written: dict[NodeName, Signal] = {}
        for signal in sorted(signals, key=lambda signal: not signal.output):
            node = self.node_name(signal.tag)
            if node.ns is None and node.uri is None:
                raise Problem(signal.key, "needs ns= or nsu=, as opcua.namespace is not set", signal.tag.node)
            if node in written and not signal.may_share:
                rule = f"this node is already written as {'.'.join(written[node].key)}"
                raise Problem(signal.key, rule, signal.tag.node)
            if signal.output:
                written[node] = signal
        return self


def _check_selectors(signal: Signal) -> None:
    for key in signal.tag.selectors:
        if signal.output:
            rule = "a written tag needs a node of its own, as a write would also change the rest of this one"
            raise Problem((*signal.key, key), rule, getattr(signal.tag, key))
    # A contact can show a utility's availability.
    on_off = signal.kind == "flag" or signal.key[0] == "history" or signal.key[-1] == "signal_tag"
    if signal.tag.true_when is not None and not on_off:
        rule = "this tag is a number, and true_when would make it 0 or 1"
        raise Problem((*signal.key, "true_when"), rule, signal.tag.true_when)


def _kind(role: str) -> Literal["number", "flag", "counter"]:
    return "flag" if role in _FLAGS else "counter" if role in _COUNTERS else "number"


def _parse_site(path: Path) -> SiteFile:
    return SiteFile.parse(read_toml(path), str(path), folder=path.absolute().parent)


def load_site(path: Path) -> SiteFile:
    """The site, with the values of its series files.

    A series file that cannot be read is an error only once its values are needed, as a state may hold them.
    """
    return with_series_files(_parse_site(path))


def with_series_files(site: SiteFile) -> SiteFile:
    for name, table in site.series.items():
        if table.file is not None:
            try:
                site.series[name] = table.holding(read_series_file(site, name))
            except InputError as error:
                site.series[name] = table.holding(str(error))
    return site


def read_series_file(site: SiteFile, name: str) -> TimeSeries:
    from agent.files.timed.series import read_series

    table = site.series[name]
    assert table.file is not None
    return read_series(
        table.file,
        zone=ZoneInfo(table.timezone) if table.timezone else None,
        site_zone=site.zone,
        table=f"series.{name}",
        **table.model_dump(include={"column", "scale", "offset", "date_order", "decimal"}),
    )


class MultiGrade(NamedTuple):
    """A multi-grade area, with its reactor if it is steered."""

    name: str
    area: Area
    settings: GradeSettings
    first_slot: datetime
    unit_kg: float
    """The site's mass unit. Stock tags are in that unit, and the market tables in kg."""
    reactor: "LoadedReactor | None"


def load_multi_grades(site: SiteFile, source: str = "") -> tuple[MultiGrade, ...]:
    """This runs the areas' model files. An error begins with `source`."""
    tables = {name: area.grades for name, area in site.areas.items() if area.grades}
    if not tables:
        return ()
    from agent.files.grades.line import load_reactor

    if (unit_kg := KILOGRAMS.get(site.site.mass_unit.casefold())) is None:
        rule = "market tables are in kg, so a multi-grade site needs a unit such as kg, t or lb"
        raise InputError(f"{source}site.mass_unit = {shown(site.site.mass_unit)}: {rule}")
    found = []
    for name, table in tables.items():
        try:
            reactor = load_reactor(table) if table.steered else None
        except InputError as error:
            raise InputError(f"{source}areas.{name}.grades: {error}") from None
        first_slot = in_zone(table.first_slot, site.zone)
        found.append(MultiGrade(name, site.areas[name], table, first_slot, unit_kg, reactor))
    return tuple(found)


class LoadedSite(NamedTuple):
    """A site with the text that it was read from, which is saved beside every solve."""

    site: SiteFile
    text: str
    multi_grades: tuple[MultiGrade, ...] = ()


def load_live_site(path: Path) -> LoadedSite:
    """As `load_site`, but refuses a file that lacks something which the agent would have to guess.

    The agent follows the series files itself, so they are not read here.
    """
    site = _parse_site(path)
    if site.opcua is None:
        raise InputError(f"{path}: opcua: this table is required to run the agent")
    for name, area in site.areas.items():
        if area.rate_tag is None:
            raise InputError(f"{path}: areas.{name}.rate_tag: every area needs one to run the agent")
    for table in ("products", "utilities"):
        for name, stored in getattr(site, table).items():
            if stored.tank is not None and stored.level_tag is None:
                raise InputError(f"{path}: {table}.{name}.level_tag: every tank needs one to run the agent")
    for name, series in site.series.items():
        if series.file is None and series.value_tag is None:
            raise InputError(f"{path}: series.{name}: needs a file or a value_tag to run the agent")
    return LoadedSite(site, read_text(path, comments=True), load_multi_grades(site, f"{path}: "))
