"""The manual's code runs, prints what the manual says, and names every input."""

import importlib.util
import json
import os
import re
import runpy
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pp_reserve as ppr
from pp_reserve.adapters.net_files.parameters import optional_columns
from pp_reserve.cli import main
from pp_reserve.files.schema import SCHEMA, check_keys

DOCS = Path(__file__).parents[1] / "docs"
PAGES = {path.relative_to(DOCS).as_posix(): path.read_text(encoding="utf-8") for path in sorted(DOCS.rglob("*.md"))}
filled_in = runpy.run_path(str(DOCS / "hooks.py"))["on_page_markdown"]
PAGES["study-file.md"] = filled_in(PAGES["study-file.md"])
PAGES["README.md"] = (DOCS.parent / "README.md").read_text(encoding="utf-8")
DECIMAL = r"-?\d+\.\d+"


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```$", PAGES[page], re.MULTILINE | re.DOTALL)


def line_pattern(line):
    if line.strip() == "...":
        return r"(?:.*\n)*?"
    exact = f"({DECIMAL})".join(map(re.escape, re.split(DECIMAL, line.removesuffix("..."))))
    return exact + (".*\n" if line.endswith("...") else "\n")


def assert_printed(stated, printed):
    """Three dots stand for any lines, or for the rest of one. Decimals may differ by the solver's tolerance."""
    pattern = "".join(map(line_pattern, stated.splitlines()))
    found = re.fullmatch(pattern, printed.replace("\\", "/"))
    assert found, f"The manual says:\n{stated}\nbut this was printed:\n{printed}"
    expected = [float(number) for number in re.findall(DECIMAL, stated)]
    assert [float(number) for number in found.groups()] == pytest.approx(expected, rel=3e-3, abs=1e-3)


def run_command(line):
    program, *arguments = shlex.split(line, comments=True)
    status = re.search(r"# exit status (\d)", line)
    assert program == "pp-reserve"
    assert main(arguments) == (int(status[1]) if status else 0)


def run_page(page, capsys):
    """The guide's files and commands are followed too. Elsewhere those are fragments."""
    namespace, printed = {"__name__": "__main__"}, ""
    for kind, text in blocks(page):
        if kind == "python":
            exec(compile(text, page, "exec"), namespace)
        elif kind == "text":
            assert_printed(text, printed)
        elif page != "guide.md":
            continue
        elif kind == "sh":
            for line in text.splitlines():
                run_command(line)
        elif kind == "toml":
            Path(text.splitlines()[0].removeprefix("# ")).write_text(text, encoding="utf-8")
        elif kind == "csv":
            Path(re.search(r"Save this as `(.*?)`", PAGES[page])[1]).write_text(text, encoding="utf-8")
        printed = capsys.readouterr().out


@pytest.mark.parametrize("page", [page for page in PAGES if any(kind == "python" for kind, _ in blocks(page))])
@pytest.mark.remedies
@pytest.mark.filterwarnings("ignore:Not judged", "ignore:The given dispatch breaks a limit")
def test_the_code_runs(page, tmp_path, monkeypatch, capsys):
    needs_gas = "import pandapipes" in PAGES[page]
    if needs_gas and not os.environ.get("PP_RESERVE_TEST_GAS") and importlib.util.find_spec("pandapipes") is None:
        pytest.skip("needs the gas extra")
    monkeypatch.chdir(tmp_path)
    run_page(page, capsys)


def write_prices(path):
    """Made up, in SMARD's layout."""
    times = pd.date_range("2024", "2025", freq="h", tz="Europe/Berlin", inclusive="left")
    bumps = [(45, 8, 4), (70, 19, 6), (-35, 13, 8)]
    prices = 70 + sum(height * np.exp(-((times.hour - hour) ** 2) / width) for height, hour, width in bumps)
    table = {"Datum von": times, "Datum bis": times + times.freq, "Deutschland/Luxemburg [€/MWh]": prices.round(2)}
    pd.DataFrame(table).to_csv(path, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M", index=False)


@pytest.mark.slow
@pytest.mark.remedies
def test_the_planners_year(tmp_path, monkeypatch, capsys):
    """Its runs take minutes, so they are only checked, unless PP_RESERVE_TEST_YEAR is set."""
    monkeypatch.chdir(tmp_path)
    write_prices("prices.csv")
    study, printed = "", None
    for kind, text in blocks("examples/planning.md"):
        if kind == "toml":
            Path("village/study.toml").write_text(study := study + text, encoding="utf-8")
        elif kind == "sh" and " run " in text and not os.environ.get("PP_RESERVE_TEST_YEAR"):
            run_command("pp-reserve check village --set day=2016-01-27")
            printed = None
        elif kind == "sh":
            capsys.readouterr()
            run_command(text)
            printed = capsys.readouterr().out
        elif printed is not None:
            assert_printed(text, printed)


@pytest.mark.parametrize("printed", ["Cost 1.60 a day\nOK\n", "Cost 1.50 a day\nNOT OK\n", "Cost 1.50 a day\n"])
def test_a_wrong_statement_is_caught(printed):
    assert_printed("Cost 1.50 ...\n...\nOK\n", "Cost 1.50 a day\nmore\nOK\n")
    with pytest.raises(AssertionError):
        assert_printed("Cost 1.50 ...\n...\nOK\n", printed)


def test_every_public_name_is_in_the_reference():
    assert {name for name in ppr.__all__ if f"::: pp_reserve.{name}\n" not in PAGES["api.md"]} == set()


def test_the_places_that_contributors_are_sent_to_exist():
    root = DOCS.parent
    named = re.findall(r"`([\w/]+/\w+\.pyi?)`", PAGES["contributing.md"] + PAGES["architecture.md"])
    assert len(named) > 20
    assert [path for path in named if not [*root.glob(path), *(root / "pp_reserve").rglob(path)]] == []


def code_words(*pages):
    text = "\n".join(PAGES[page] for page in pages)
    return set(re.findall(r"\w+", " ".join(re.findall(r"```.*?```|`[^`]+`", text, re.DOTALL))))


def test_every_input_column_is_described():
    columns = {column for names in optional_columns().values() for column in names}
    assert (
        columns
        - code_words("inputs.md", "methods/faults.md", "methods/frequency.md", "methods/phases.md", "methods/taps.md")
        == set()
    )


def test_what_a_release_promised_is_still_named():
    """The next release's promises are found from the words that the manual sets as code."""
    records = (DOCS.parent / "tests" / "promises").glob("*/interface.json")
    entries = {entry for record in records for entry in json.loads(record.read_text(encoding="utf-8"))}
    found = (re.fullmatch(r"(?:member \S+\.|model |study \S+ |table .*, )([a-z]\w*)\]?", entry) for entry in entries)
    names = {match[1] for match in found if match}
    assert len(names) > 200
    assert names - code_words(*(page for page in PAGES if page not in ("README.md", "architecture.md"))) == set()


def test_the_commands_reference_is_generated():
    page = filled_in(PAGES["command.md"])
    assert "usage: pp-reserve sweep" in page
    assert "--time-limit-s" in page


def test_every_key_of_the_study_file_is_described():
    def keys(wanted):
        wanted = wanted[0] if isinstance(wanted, list) else wanted
        return {name for key in wanted for name in (key, *keys(wanted[key]))} if isinstance(wanted, dict) else set()

    named = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", PAGES["study-file.md"]))))
    assert keys(SCHEMA) - named == set()


def test_the_keys_of_the_stages_have_their_ranges_defaults_and_meanings():
    page = PAGES["study-file.md"]
    assert "| `gap` | a number of at least 0 and at most 1 | `0.0001` | The relative optimality gap. |" in page
    assert '| `network` | `"ac"`, `"dc"`, `"none"` | `"ac"` |' in page
    assert re.findall(r"^\| `(\w+)` \|.*\|.*\|  \|$", page, re.MULTILINE) == []


def test_the_study_file_examples_have_valid_keys():
    for kind, text in blocks("study-file.md"):
        if kind == "toml":
            check_keys("study.toml", {"format_version": 1, "net": "net.json"} | tomllib.loads(text))
