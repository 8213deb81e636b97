"""Reading its net is most of the time that loading a small plan takes."""

import pytest

from pp_reserve.adapters.nets import copied
from pp_reserve.files import loading

NETS = {}


@pytest.fixture(autouse=True)
def each_net_is_read_once(monkeypatch):
    read_net = loading.read_net

    def read_once(path, trusted):
        if (text := path.read_text()) not in NETS:
            NETS[text] = read_net(path, trusted)
        return copied(NETS[text])

    monkeypatch.setattr(loading, "read_net", read_once)
