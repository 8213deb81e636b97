import gc
import os

import pytest

# Where numba is installed, pandapower's example nets and OPF would spend seconds on compiling. The product needs none.
os.environ.setdefault("NUMBA_DISABLE_JIT", "1")


def pytest_collection_finish():
    """What the imports have made stays alive, and searching it for garbage again and again only costs time."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def remedies_only_where_asked(request, monkeypatch):
    """Printing a verdict searches for a remedy, which most tests have no use for."""
    if not request.node.get_closest_marker("remedies"):
        monkeypatch.setattr("pp_reserve.studies.islanding.readiness.SMALL_PLAN", 0)


@pytest.fixture(autouse=True)
def no_waiting_for_the_disk(monkeypatch):
    """Only a power cut could show the difference."""
    monkeypatch.setattr(os, "fsync", os.fstat)
