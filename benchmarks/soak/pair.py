"""Judges the agent's use of the redundant pair, by the number of writes that each server has had."""

import math
import time


class PairWitness:
    def __init__(self, rig, check):
        self._rig, self._check = rig, check
        self.in_use, self.moves = 1, 0
        self.forget()

    def forget(self):
        """After a restart of the simulator."""
        self._writes, self._deadlines, self._looked = None, {1: {}, 2: {}}, math.inf

    def unfit(self, server, cause, seconds):
        """The agent must have left `server` within `seconds`. With None, that cause is gone."""
        self._deadlines[server][cause] = math.inf if seconds is None else time.monotonic() + seconds

    def look(self):
        dcs, began = self._rig.dcs, time.monotonic()
        writes, following = {n: dcs.get(f"Servers.{n}.Writes") for n in (1, 2)}, dcs.get("Following")
        written = [n for n in writes if self._writes and writes[n] > self._writes[n]]
        overdue = [
            n for n, ends in self._deadlines.items() if min(ends.values(), default=math.inf) < self._looked
        ]
        for n in overdue if self._writes else ():
            self._check("unfit server", n not in written, f"server {n} is still written to")
        if len(overdue) == len(writes) and self._writes:
            self._check("no fit server", not following, "the advice is still valid")
        if written and self.in_use not in written:
            self.in_use, self.moves = written[0], self.moves + 1
        self._writes, self._looked = writes, began
