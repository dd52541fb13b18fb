"""What a reload or a lost session leaves behind does not stay resident."""

import gc
import platform
import weakref

import psutil
import pytest

from agent.runtime.heap import TIDY_SECONDS, Heap


class Part:
    def __init__(self):
        self.itself = self


def test_a_replaced_part_is_collected_at_the_next_round_and_a_calm_round_collects_nothing():
    heap = Heap(now=0)
    heap.tidy(TIDY_SECONDS, parts=1)
    gc.disable()
    try:
        old = weakref.ref(Part())
        heap.tidy(2 * TIDY_SECONDS, parts=1)
        heap.tidy(2.5 * TIDY_SECONDS, parts=2)
        assert old() is not None
        heap.tidy(3 * TIDY_SECONDS, parts=2)
        assert old() is None
    finally:
        gc.enable()


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc keeps freed memory so")
def test_memory_that_is_freed_between_blocks_in_use_goes_back_to_the_system():
    heap, blocks = Heap(now=0), [bytes([1]) * 50_000 for _ in range(800)]
    blocks = blocks[::20]
    before = psutil.Process().memory_info().rss
    heap.tidy(TIDY_SECONDS, parts=None)
    assert before - psutil.Process().memory_info().rss > 25e6  # of the 38 MB that were freed
