"""The stopwatch."""

import time
import tracemalloc


def best_times(*works, rounds=7, seconds=5):
    """The least time of each, taking turns so that a busy moment falls on all alike.

    Slow work stops at three rounds, once it has used up ``seconds``.
    """
    best, first = [float("inf")] * len(works), time.perf_counter()
    for done in range(rounds):
        if done >= 3 and time.perf_counter() - first > seconds:
            break
        for i, work in enumerate(works):
            start = time.perf_counter()
            work()
            best[i] = min(best[i], time.perf_counter() - start)
    return best


def peak_memory(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def duration(seconds):
    units = ("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 0)
    unit, size = next((unit, size) for unit, size in units if seconds >= size)
    return f"{seconds / (size or 1e-9):.3g}\u00a0{unit}"


def megabytes(size):
    return f"{size / 1e6:.3g}\u00a0MB"
