import pytest

from pp_reserve.studies.islanding import readiness


@pytest.fixture(autouse=True)
def remedies_only_where_asked(request, monkeypatch):
    """Printing a verdict searches for a remedy, which most tests have no use for."""
    if not request.node.get_closest_marker("remedies"):
        monkeypatch.setattr(readiness, "SMALL_PLAN", 0)
