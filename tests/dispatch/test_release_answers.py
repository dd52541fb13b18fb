"""A sample of the answers that release 1.0.0 gave. `benchmarks.release_answers` compares them all."""

import pytest

from benchmarks.release_answers import COUNTS, answer, recorded, worse_by


@pytest.mark.parametrize("kind", COUNTS)
def test_no_answer_is_worse_than_the_releases(kind):
    for seed, old in enumerate(recorded()[kind][: COUNTS[kind] // 25]):
        assert worse_by(answer(kind, seed), old) <= 2e-4, seed


def test_a_small_search_still_finds_the_hour_in_which_a_start_pays():
    assert worse_by(answer("any state", 151), recorded()["any state"][151]) <= 2e-4
