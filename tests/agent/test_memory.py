"""What the first release's agent remembered still opens, whole."""

import gzip
import json
from datetime import date
from types import SimpleNamespace

import pytest

from agent.cycle import saved
from agent.grades import saved as saved_grades
from agent.runtime.memory import Memory, Remembered
from models.operation.ledger import Ledger
from models.operation.supply import Supply
from tests.support.cases import DATA, case_site

SAVED = json.loads(gzip.decompress((DATA / "store" / "memory-1.json.gz").read_bytes()))
MEMORY = Memory(SimpleNamespace(get=SAVED.get), notices=None)
KINDS = {
    kind.key.format("reactor"): kind
    for kind in Remembered.__subclasses__()
    if kind.__module__ in (saved.__name__, saved_grades.__name__)
}


def holds_all_of(new, old):
    """Later releases may add keys."""
    if isinstance(old, dict):
        return all(key in new and holds_all_of(new[key], value) for key, value in old.items())
    if isinstance(old, list) and not all(isinstance(item, str) for item in old):
        return len(new) == len(old) and all(map(holds_all_of, new, old))
    return sorted(new) == sorted(old) if isinstance(old, list) else new == old


@pytest.mark.parametrize("key", SAVED)
def test_every_value_is_read_back(key):
    assert holds_all_of(MEMORY.load(KINDS[key], "reactor").model_dump(mode="json"), SAVED[key])


def test_the_books_and_the_prediction_can_be_used():
    site = case_site("polyol-chain/site.toml")
    ledger = Ledger(site, MEMORY.load(saved.SavedBooks).books, MEMORY.load(saved.SavedOrders).lines)
    assert ledger.today == date(2026, 12, 20)
    assert ledger.so_far().made == SAVED["books"]["books"]["made"]["2026-12-20"]
    supply = Supply(site)
    supply.restore(MEMORY.load(saved.SavedSupply).supply)
    assert (supply.predictions["mp_steam"].available, supply.predictions["mp_steam"].shape) == (0.8, "ramp")
