"""Sharing the work of output among threads."""

import threading

import pytest

from muphys.threads import in_a_pipeline, in_threads


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("count", [0, 1, 40])
def test_results_come_in_order_and_few_items_are_taken_ahead(threads, count):
    taken = []
    items = (taken.append(n) or n for n in range(count))
    found = [(square, len(taken)) for square in in_threads(lambda n: n * n, items, threads)]
    assert [square for square, _ in found] == [n * n for n in range(count)]
    assert all(ahead <= n + 1 + threads for n, (_, ahead) in enumerate(found))


@pytest.mark.parametrize("threads", [1, 4])
def test_a_pipeline_takes_its_items_in_turn_and_raises_the_first_failure(threads):
    seen = []

    def take(n):
        if n == 30:
            raise OSError("the disk is full")
        seen.append((n, threading.get_ident()))

    with pytest.raises(OSError, match="full"):
        in_a_pipeline(take, range(100), threads)
    assert [n for n, _ in seen[:30]] == list(range(30))
    (thread,) = {thread for _, thread in seen}
    assert (thread == threading.get_ident()) == (threads == 1)
    assert len(seen) <= 31
