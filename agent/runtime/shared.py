"""What the live tasks share. It outlasts a reload of the site file."""

from dataclasses import dataclass

from agent.clock import Clock
from agent.history.store import Store
from agent.runtime.memory import Memory
from agent.runtime.notices import Notices
from agent.workers.worker import Workers


@dataclass(frozen=True)
class Runtime:
    clock: Clock
    store: Store
    notices: Notices
    memory: Memory
    workers: Workers
