"""Progress in words, where a person watches."""

import io
import re
import sys
import threading

import pytest
from helpers import solve

import pp_reserve as ppr
from pp_reserve import progress
from pp_reserve.solver.solver import Solver


class Screen(io.StringIO):
    written = threading.Event()

    def write(self, text):
        super().write(text)
        self.written.set()


class Terminal(Screen):
    def isatty(self):
        return True


class Notebook(Screen):
    __module__ = "ipykernel.iostream"


@pytest.fixture
def short_night(monkeypatch):
    for name in ("QUIET_S", "TERMINAL_EVERY_S"):
        monkeypatch.setattr(progress, name, 0.001)
    net, profiles = ppr.example("lv14")
    return net, {key: frame.iloc[:2] for key, frame in profiles.items()}


@pytest.mark.parametrize("kind", [Terminal, Notebook])
def test_a_watcher_reads_the_stage_the_share_and_the_cost(monkeypatch, short_night, kind):
    screen, tell = kind(), Solver.report

    def tell_and_wait(*arguments):
        tell(*arguments)
        for _ in range(2):
            screen.written.clear()
            assert screen.written.wait(30)

    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(Solver, "report", tell_and_wait)
    solve(*short_night)
    text = screen.getvalue()
    assert re.search(r"Schedule: about \d+% after \d+ s \| cost about [\d.]+ \| solving", text)
    shares = [int(share) for share in re.findall(r"(\d+)%", text)]
    assert shares == sorted(shares)
    assert not text.rsplit("\r", 2)[1].strip()


@pytest.mark.parametrize(("kind", "wish"), [(Screen, None), (Terminal, False)])
def test_nobody_else_is_told(monkeypatch, short_night, kind, wish):
    monkeypatch.setattr(sys, "stderr", screen := kind())
    solve(*short_night, progress=wish)
    assert not screen.getvalue()
