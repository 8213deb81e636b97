"""Warm wall time. Both environments import this, so it needs the standard library alone."""

import time

ENOUGH_S = 4


def timed(work, repeats=5):
    """The best time of a few runs, and the result. Work that takes long is run twice: once to warm up."""
    times = []
    while len(times) < 2 or (len(times) <= repeats and sum(times[1:]) < ENOUGH_S):
        seconds, result = once(work)
        times.append(seconds)
    return min(times), result


def once(work):
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result
