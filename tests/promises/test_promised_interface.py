"""A program written against any release keeps working. Mend the code, never a release's interface.json."""

import argparse
import json
from pathlib import Path

import interface
import pytest

LISTS = sorted(Path(__file__).parent.glob("*/interface.json"))


def test_a_release_is_recorded():
    assert LISTS


@pytest.mark.filterwarnings("ignore::pp_reserve.PlanWarning")  # a later release may doubt more
def test_the_interface_of_every_release_is_kept(tmp_path):
    releases = {path.parent.name: json.loads(path.read_text(encoding="utf-8")) for path in LISTS}
    words = interface.words_in(" ".join(entry for promised in releases.values() for entry in promised))
    today = interface.describe(words, tmp_path)
    faults = [f"{name}: {fault}" for name, promised in releases.items() for fault in interface.broken(promised, today)]
    assert not faults, "\n".join(faults)


def released(net, profiles=None, *, gap=1, **options):
    pass


@pytest.mark.parametrize(
    ("later", "faults"),
    [
        (lambda net, profiles=None, more=0, *, other=0, gap=1.0, **settings: None, []),
        (lambda net=None, profiles=None, gap=1, **options: None, []),
        (lambda profiles=None, net=None, *, gap=1, **options: None, ["net has moved", "profiles has moved"]),
        (lambda net, more=0, profiles=None, *, gap=1, **options: None, ["profiles has moved"]),
        (lambda net, profiles=None, *, gap=2, **options: None, ["gap has lost its default 1"]),
        (lambda net, profiles, *, gap=1, **options: None, ["profiles has lost its default None"]),
        (lambda net, profiles=None, *, solver, gap=1, **options: None, ["solver is new and required"]),
        (lambda net, *, profiles=None, gap=1, **options: None, ["profiles has become KEYWORD_ONLY"]),
        (lambda net, profiles=None, **options: None, ["gap is gone"]),
        (lambda net, profiles=None, *, gap=1: None, ["it no longer takes any options"]),
    ],
)
def test_a_changed_signature_is_judged(later, faults):
    found = interface.broken({"call plan": interface.signature(released)}, {"call plan": interface.signature(later)})
    assert found == [f"call plan: {fault}" for fault in faults]


def test_a_removed_name_is_caught_and_an_added_one_is_not(monkeypatch):
    whole = interface.names()
    monkeypatch.setattr("pp_reserve.__all__", [name for name in interface.ppr.__all__ if name != "sweep"])
    assert interface.broken(whole, interface.names()) == ["name sweep: it is gone", "call sweep: it is gone"]
    assert interface.broken(interface.names(), whole) == []


def command_with(*flags, **settings):
    top = argparse.ArgumentParser()
    command = top.add_subparsers(metavar="command").add_parser("run", help="solve")
    command.add_argument("study")
    command.add_argument(*flags, **{"default": "out"} | settings)
    return interface.command_line(top)


def test_a_removed_or_changed_flag_is_caught():
    promised = command_with("-o", "--output")
    assert interface.broken(promised, command_with("-o", "--output", "--into", dest="renamed")) == []
    assert interface.broken(promised, command_with("--output")) == ["command run -o: it is gone"]
    assert len(interface.broken(promised, command_with("-o", "--output", default="results"))) == 2
    assert "command run: it is gone" in interface.broken(promised, command_with("-o", "--output", required=True))
