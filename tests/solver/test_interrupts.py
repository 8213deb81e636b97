"""Ctrl-C ends a solve that would take hours, and the script then ends by itself."""

import os
import signal
import subprocess
import sys
import threading
from functools import partial
from pathlib import Path

import pytest
from helpers import near, solve, solve_one_bus
from nets import case33bw_with_units
from test_solver import PROFILES, market_split, plant, require

import pp_reserve as ppr
from pp_reserve.solver import conic, interrupts
from pp_reserve.solver.strategy import STRATEGY


@pytest.fixture
def ctrl_c_soon():
    """Starts the clock. A shell may have started the tests with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(0.3, signal.raise_signal, [signal.SIGINT])
    yield timer.start
    timer.cancel()
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("quick_entries", [10**9, 0], ids=["in a thread", "in a process"])
def test_ctrl_c_leaves_nothing_running_and_the_next_solve_works(monkeypatch, ctrl_c_soon, quick_entries):
    def endless(model):
        market_split(model)
        ctrl_c_soon()

    monkeypatch.setitem(vars(STRATEGY), "interruptible_from", quick_entries)
    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        ppr.schedule(plant(), PROFILES, network="none", extend=endless, time_limit_s=600)
    for thread in set(threading.enumerate()) - before:
        thread.join(60)
        assert not thread.is_alive()
    assert solve_one_bus(plant(), PROFILES).cost == near(260)


def test_conic_steps_in_a_process_give_the_same_plan(monkeypatch):
    here = solve(case33bw_with_units())
    monkeypatch.setitem(vars(STRATEGY), "interruptible_from", 0)
    monkeypatch.setattr(conic.clarabel, "DefaultSolver", None)  # so it cannot run here
    assert solve(case33bw_with_units()).cost == near(here.cost)


def test_the_process_is_kept_and_a_solve_outlives_its_death():
    other = interrupts.in_process(os.getpid)
    assert interrupts.in_process(partial(print, "no answer", flush=True)) is None
    assert os.getpid() != other == interrupts.in_process(os.getpid)
    os.kill(other, signal.SIGTERM)
    assert interrupts.in_process(os.getpid) == os.getpid()


SCRIPT = """
import sys
from test_solver import PROFILES, market_split, plant, ppr
from pp_reserve.solver.strategy import STRATEGY

def announced(model):
    market_split(model)
    print("solving", flush=True)

def endless(solver):
    ppr.schedule(plant(), PROFILES, network="none", extend=announced, solver=solver)

way = sys.argv[1]
vars(STRATEGY)["interruptible_from"] *= way != "process"
try:
    if way == "workers":
        ppr.sweep(endless, {"solver": ["highs"]}, workers=2)
    else:
        endless("highs" if way == "process" else way)
except KeyboardInterrupt:
    sys.exit(7)
"""


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="it signals a group of processes, as a terminal does")
@pytest.mark.parametrize("way", ["highs", "process", "workers", "appsi_highs", "scip", "cbc"])
def test_a_script_that_catches_ctrl_c_ends_cleanly(way):
    require("highs" if way in ("process", "workers") else way)
    here = Path(__file__).parent
    with subprocess.Popen(
        [sys.executable, "-c", f"import sys; sys.path += {[str(here), str(here.parent)]}\n{SCRIPT}", way],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as script:
        try:
            assert script.stdout.readline() == "solving\n"
            with pytest.raises(subprocess.TimeoutExpired):
                script.wait(3)
            os.killpg(script.pid, signal.SIGINT)
            assert "Traceback" not in script.communicate(timeout=60)[1]
            assert script.returncode == 7
        finally:
            if script.poll() is None:
                os.killpg(script.pid, signal.SIGKILL)
