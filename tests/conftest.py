import gc

import pytest

from pp_reserve.studies.islanding import readiness


def pytest_collection_finish():
    """What the imports have made stays alive, and searching it for garbage again and again only costs time."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def remedies_only_where_asked(request, monkeypatch):
    """Printing a verdict searches for a remedy, which most tests have no use for."""
    if not request.node.get_closest_marker("remedies"):
        monkeypatch.setattr(readiness, "SMALL_PLAN", 0)
