"""What the agent remembers over a restart."""

import logging
from typing import ClassVar, TypeVar

from pydantic import BaseModel, ValidationError

from agent.history.store import Store
from agent.runtime.notices import Notices

log = logging.getLogger(__name__)


class Remembered(BaseModel):
    """The key and the fields of each subclass are part of the store's format."""

    key: ClassVar[str]
    """Its name in the store. In one that is kept for each area or series, `{}` stands for its name."""


Kind = TypeVar("Kind", bound=Remembered)


class Memory:
    def __init__(self, store: Store, notices: Notices) -> None:
        self._store, self._notices = store, notices

    def save(self, saved: Remembered, area: str = "") -> None:
        self._store.put(saved.key.format(area), saved.model_dump(mode="json"))

    def load(self, kind: type[Kind], area: str = "") -> Kind | None:
        data = self._store.get(key := kind.key.format(area))
        try:
            return None if data is None else kind.model_validate(data)
        except ValidationError:
            # It has passed its checksum, so the fault is ours. The next save must not destroy it.
            self._store.put(f"unreadable {key}", data)
            log.exception("The saved %s does not fit this version, and is kept aside in the store", key)
            self._notices.tell("fault", f"The saved {key} could not be read, and will start afresh.")
            return None
