"""From the inputs, which are read several times a second, to the samples that the feedback may learn from."""

from collections.abc import Callable, Collection, Mapping
from datetime import datetime, timedelta

from agent.cycle.areas import AreaWatch
from agent.cycle.flows import PresentFlows
from agent.files.site import SiteFile
from agent.runtime.inputs import Inputs
from models.days import maintenance_shares
from models.dispatch.result import Advice
from models.operation.feedback.sample import PlantSample
from models.operation.supply import Supply

SAMPLE_SECONDS = 1.0
"""Real seconds that a sample spans. More samples would only cost CPU time."""
LONGEST_SAMPLE = timedelta(minutes=15)
"""In fast time, a real second could pass over a whole squeeze."""
_SECOND = timedelta(seconds=1)


class RunningMeans:
    """Of the readings that were there every time. The mean of one that stands still is exactly itself."""

    def __init__(self) -> None:
        self.values: dict[str, float] = {}
        self.count = 0

    def add(self, readings: Mapping[str, float]) -> None:
        self.count += 1
        before = self.values if self.count > 1 else readings
        self.values = {
            name: mean + (readings[name] - mean) / self.count
            for name, mean in before.items()
            if name in readings
        }


class Sampler:
    """A sample is handed on only once the next is complete. Rates can show a cut a moment before the
    utility's signal does, and such a sample would blame the wrong cause."""

    def __init__(
        self, site: SiteFile, speed: float, inputs: Inputs, areas: AreaWatch, flows: PresentFlows
    ) -> None:
        self._site, self._inputs, self._areas, self._flows = site, inputs, areas, flows
        self.span = min(SAMPLE_SECONDS * speed * _SECOND, LONGEST_SAMPLE)
        self._meters = [signal.name for signal in site.signals() if signal.key[-1] == "flow_tag"]
        self.paused: str | None = None
        """Why the present readings are of no use, if they are not."""
        self._held_back: PlantSample | None = None
        self._since: datetime | None = None
        self._begin(None)

    def look(
        self,
        now: datetime,
        supply: Supply,
        series: Callable[[], Mapping[str, float]],
        held: Collection[str],
        followed: Advice | None,
    ) -> PlantSample | None:
        """`followed` is the valid advice, if the DCS has been given it."""
        rates, running = self._good("areas", "rate"), self._areas.running
        self.paused = self._objection(rates, supply, held, followed)
        if self.paused or self._switched(running):
            self._held_back = None
            self._begin(None)
        if self.paused:
            return None
        # A valve or an electric boiler passes 0 at will, some seconds before it is believed to have.
        self._rates.add({n: rate * self._site.areas[n].is_running(rate) for n, rate in rates.items()})
        self._sales.add(self._advised_sales(followed) | self._good("products", "sales"))
        self._readings.add({n: flow for n in self._meters if (flow := self._inputs.good(n)) is not None})
        for name, routes in self._flows.routes.items():
            self._routes.setdefault(name, RunningMeans()).add(routes)
        self._since = self._since or now
        if abs(now - self._since) < self.span:
            return None
        sample = PlantSample(
            now,
            self._rates.values,
            self._setpoints(held, followed),
            {name: means.values for name, means in self._routes.items()},
            self._good("products", "level") | self._good("utilities", "level"),
            self._sales.values,
            self._readings.values,
            self._counted_on(now, supply),
            series(),
        )
        due, self._held_back = self._held_back, sample
        self._begin(now)
        return due

    def _begin(self, now: datetime | None) -> None:
        self._since = now
        self._running = self._areas.running
        self._rates: RunningMeans = RunningMeans()
        self._sales: RunningMeans = RunningMeans()
        self._readings: RunningMeans = RunningMeans()
        self._routes: dict[str, RunningMeans] = {}

    def _switched(self, running: Mapping[str, bool]) -> bool:
        """A mean across a stop or a start would lie under `min_rate`."""
        areas = self._site.areas
        return any(runs != self._running.get(n) and areas[n].has_on_off for n, runs in running.items())

    def _good(self, table: str, role: str) -> dict[str, float]:
        return self._inputs.table(table, role, bridged=False)

    def _objection(
        self, rates: Mapping[str, float], supply: Supply, held: Collection[str], followed: Advice | None
    ) -> str | None:
        running = self._areas.running
        for name, area in self._site.areas.items():
            if name not in rates or name not in running:
                return f"the rate of {name} has no good reading"
            disagrees = area.has_on_off and area.is_running(rates[name]) != running[name]
            if disagrees or self._areas.doubt(name):
                return f"it is in doubt whether {name} runs"
            if self._areas.reads_too_high(name):
                return f"the rate meter of {name} is not believed"
            unread = [r for r in area.routes if self._inputs.good(f"areas.{name}.routes.{r}.rate") is None]
            if running[name] and len(unread) > 1:
                advised = all(area.routes[route].advice_tag for route in unread)
                if not (advised and followed and self._follows(name, held)):
                    return f"the routes of {name} have neither good readings nor advice that is followed"
        if changing := supply.changing:
            return f"the signal of {changing[0]} is changing"
        return None

    def _follows(self, area: str, held: Collection[str]) -> bool:
        signal = f"areas.{area}.following"
        return area not in held and (signal not in self._inputs.values or bool(self._inputs.good(signal)))

    def _setpoints(self, held: Collection[str], followed: Advice | None) -> dict[str, float]:
        advised = followed.rates if followed else {}
        found = {name: rates[0] for name, rates in advised.items() if self._areas.is_steered(name)}
        return {
            name: setpoint
            for name, setpoint in (found | self._areas.setpoints()).items()
            if self._follows(name, held) and self._site.areas[name].swing is None
        }

    def _advised_sales(self, followed: Advice | None) -> dict[str, float]:
        """What has no tank is sold as it is made, whatever the advice."""
        return {
            name: followed.sales[name][0]
            for name, product in self._site.products.items()
            if followed and product.advice_tag and product.tank and product.sales_tag is None
        }

    def _counted_on(self, now: datetime, supply: Supply) -> dict[str, float]:
        maintained = maintenance_shares(self._site, [now, now + _SECOND])[1][:, 0].tolist()
        expected = supply.expected(now, 1)["utilities"]
        return {name: min(expected[name][0], left) for name, left in zip(expected, maintained, strict=True)}
