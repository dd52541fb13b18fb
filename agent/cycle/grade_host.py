"""The cycle's side of `agent.grades.interface`."""

from collections.abc import Mapping

from agent.cycle.answers import Answers, maintenance_in
from agent.cycle.observer import Observer
from agent.cycle.outputs import Outputs
from agent.files.site import SiteFile
from agent.grades.interface import AreaCondition


class GradeHost:
    def __init__(self, site: SiteFile, observer: Observer, answers: Answers, outputs: Outputs) -> None:
        self._site, self._observer, self._answers, self._outputs = site, observer, answers, outputs

    @property
    def inputs_usable(self) -> bool:
        return self._observer.blocked is None

    @property
    def invalid_because(self) -> str | None:
        return self._outputs.cause

    def condition(self, area: str) -> AreaCondition | None:
        observer, described, issued = self._observer, self._site.areas[area], self._outputs.shown
        if area not in observer.rates:
            return None
        decline = self._answers.declined.get(area)
        return AreaCondition(
            running=described.is_running(observer.rates[area]),
            meter_suspected=(doubt := observer.areas.doubt(area)) is not None and not doubt.dismissed_by,
            declined_by=decline.operator if decline else None,
            available=bool(observer.inputs.table("areas", "available").get(area, True)),
            under_maintenance=maintenance_in(self._site, area, observer.now) <= 0,
            short_of=[
                gave.name
                for gave in (issued.decision.written.advice.gave_way if issued else ())
                if gave.limit == "utility" and gave.hour == 0 and gave.name in described.utilities
            ],
        )

    def allow_for(self, area: str, rate: float) -> None:
        self._answers.grade_rates[area] = rate

    def resolution(self, signal: str) -> float:
        return self._outputs.resolution(signal)

    def rounded(self, values: Mapping[str, float]) -> dict[str, float]:
        return self._outputs.rounded(values)
