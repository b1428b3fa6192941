"""Threads that call a kernel with a new type of argument, which some builds of Numba do not survive by themselves."""

import threading
import time
from collections import namedtuple
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
from numba.extending import typeof_impl

from flowtile.core.engine import jit


def first_of(pair):
    return pair[0]


@pytest.fixture(autouse=True)
def no_cache(monkeypatch):
    monkeypatch.setattr(jit, "cache_folder", lambda checks_bounds: None)


def most_threads_typing_at_once(name):
    pair_type = namedtuple(name, "one other")
    typing, counts = set(), []

    @typeof_impl.register(pair_type)
    def slowly(value, context):
        typing.add(threading.get_ident())
        time.sleep(0.05)
        counts.append(len(typing))
        typing.remove(threading.get_ident())
        return numba.types.NamedUniTuple(numba.float64, 2, pair_type)

    with ThreadPoolExecutor(4) as pool:
        firsts = pool.map(jit.kernel(first_of), [pair_type(float(number), 9.0) for number in range(4)])
    assert list(firsts) == [0, 1, 2, 3]
    return max(counts)


def test_this_numba_survives_threads_that_meet_a_new_type_together():
    most_threads_typing_at_once("Native")


def test_where_numba_would_abort_threads_take_turns_at_a_new_type(monkeypatch):
    monkeypatch.setattr(jit, "aborts_on_shared_typing", lambda: True)
    assert most_threads_typing_at_once("Guarded") == 1


def test_calls_with_known_types_wait_for_no_turn(monkeypatch):
    monkeypatch.setattr(jit, "aborts_on_shared_typing", lambda: True)
    first, flags = jit.kernel(first_of), (np.True_, np.False_)
    assert first(flags)
    with ThreadPoolExecutor(1) as pool, type(first)._turn:
        assert pool.submit(first, flags).result(timeout=60)
