"""Settings shared by the tests, the doctests and the notebooks."""

import os

# Small matrices are faster on one thread, and parallel test workers would fight for the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import matplotlib
import numpy as np
import pytest
import sympy as sp
from hypothesis import settings

import kcompanion as kc

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _doctest_names(doctest_namespace):
    doctest_namespace.update(kc=kc, np=np, sp=sp)


def pytest_collection_modifyitems(items):
    if reason := kc.datasets.absent():
        for item in items:
            if item.path.stem in ("measured", "unrecorded", "test_measured"):
                item.add_marker(pytest.mark.skip(reason=reason))


def pytest_collectstart(collector):
    if hasattr(collector, "skip_compare"):  # nbval's collector.
        collector.skip_compare += ("stderr", "application/papermill.record/image/png")
