"""The soak on a plant that differs from its file, with flow meters that fail with a Good status."""

import contextlib

from models.study.truth import PlantErrors, Truth
from tests.support.sites import merged
from tests.support.wrong_files import true_file

ERRORS = {"utilities": 0.1, "inputs": 0.03}
ODDS = {"lying_meter": 25}
FORGIVEN_LOOKS = 10
"""A mended meter must prove itself. Only looks at which the agent learns and the meter has a flow count."""


def with_meters(data):
    """Site data with a meter on each utility, and on each use of it."""
    data = merged(data, {})
    for name, utility in data["utilities"].items():
        if utility.get("kind") == "on_off":
            continue
        utility.setdefault("flow_tag", f"s={name}.FLOW")
        for key, area in data["areas"].items():
            if (use := area.get("utilities", {}).get(name)) is not None:
                term = use if isinstance(use, dict) else {"per_unit": use}
                area["utilities"][name] = {"flow_tag": f"s={key}.{name}.FLOW"} | term
    return data


def scenario(seed):
    return {"errors": ERRORS, "seed": seed}


def true_plant(site, seed):
    return true_file(site, Truth(site, PlantErrors(**ERRORS), seed).at(0))


class LyingMeters:
    def __init__(self, rig, witness, rng):
        self.rig, self._witness, self._check, self._rng = rig, witness, witness._check, rng
        self._meters = [signal.name for signal in rig.site.signals() if signal.key[-1] == "flow_tag"]
        self._looks_left = {}
        """By meter that has lied, how long it may still be blamed."""
        self.caused, self.named = {"zero": 0, "frozen": 0}, {"zero": 0, "frozen": 0}

    def _set(self, control, value):
        """The simulator may be down, and then forgets its faults anyway."""
        with contextlib.suppress(Exception):
            self.rig.dcs.set(control, value)

    def lying_meter(self):
        name, kind = self._rng.choice(self._meters), self._rng.choice(["zero", "frozen"])
        self._set(f"Tags.{name}.Fault", kind)
        self._looks_left[name] = float("inf")
        yield self._rng.uniform(8, 20)
        self.caused[kind] += 1
        self.named[kind] += name in self.rig.get("feedback").get("failed_meters", {})
        self._set(f"Tags.{name}.Fault", "")
        self._looks_left[name] = FORGIVEN_LOOKS

    def look(self):
        feedback = self.rig.get("feedback")
        failed = feedback.get("failed_meters", {})
        for name in failed if self._witness.readings_stood_still else ():
            if failed[name] == "frozen" and self._looks_left.get(name, 0) <= 0:
                self._looks_left[name] = FORGIVEN_LOOKS
        if self._witness.sees_server and feedback and feedback["paused"] is None:
            for name, left in self._looks_left.items():
                if left > 0 and (name not in failed or self._has_flow(name)):
                    self._looks_left[name] -= 1
        blamed = [name for name in failed if self._looks_left.get(name, 0) <= 0]
        self._check("no sound meter blamed", not blamed, ", ".join(f"{n} as {failed[n]}" for n in blamed))

    def _has_flow(self, meter):
        table, owner = meter.split(".")[:2]
        if table == "areas":
            return self.rig.dcs.get(f"Areas.{owner}.Rate") > 0
        return meter.endswith(".level") or self.rig.dcs.get(f"Utilities.{owner}.Demand") > 0

    def summary(self):
        counts = (f"{self.named[kind]} of {count} {kind}" for kind, count in self.caused.items())
        return "Meters named as failed before they were mended: " + ", ".join(counts)
