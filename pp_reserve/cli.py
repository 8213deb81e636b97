"""The pp-reserve command. Heavy imports wait inside the commands, so that --help and list are instant."""

from __future__ import annotations

import argparse
import json
import os
import sys
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pp_reserve import __version__
from pp_reserve.atomic import write_text, written_files
from pp_reserve.bundled import titles
from pp_reserve.errors import InfeasibleError, InputError, PlanWarning, SolverError, bad_option
from pp_reserve.nesting import from_toml
from pp_reserve.shell import for_the_shell

OK, BAD_INPUT, MISSED, NO_PLAN, INTERRUPTED = 0, 2, 3, 4, 130
EPILOG = """\
examples:
  pp-reserve run lv14 -o out/
  pp-reserve init mygrid.json study/ && pp-reserve run study/
  pp-reserve inspect prices.csv --set tz=Europe/Berlin
  pp-reserve run decc --set reserve.0.probability=0.99 --network dc
  pp-reserve sweep lv14 --over voltage_penalty=0,200,1000
  pp-reserve compare out/ other/study.toml -o compared/

exit status:
  0 all requirements met   2 bad input   3 a plan was written but misses a requirement   4 no plan exists"""
SHORTCUTS = {"network": str, "gap": float, "time_limit_s": float, "voltage_penalty": float, "solver": str}
# A command's output is whole once this file is written.
LAST_FILES = {"run": "summary.json", "init": "study.toml", "sweep": "sweep.csv", "compare": "summary.json"}
# What a command hands back: its exit status, its text for people, and its record for --json.
Answer = tuple[int, str, dict[str, Any]]


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="pp-reserve",
        description="Schedule units and reserve on a pandapower net, corrected by the AC power flow.",
        epilog=EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    top.add_argument("--version", action="version", version=f"pp-reserve {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="command")
    summaries = {
        "run": "solve a study, and write its tables and report",
        "init": "make a study folder for your own net",
        "check": "list every input problem of a study, without solving",
        "inspect": "show how a file of time series is read, and its entry for a study",
        "list": "list the bundled studies",
        "sweep": "run a study for many parameters or days, on all cores",
        "compare": "set saved results or studies side by side",
    }
    for name, summary in summaries.items():
        command = commands.add_parser(name, help=summary, description=summary.capitalize() + ".")
        command.add_argument("--json", action="store_true", help="print one JSON object in place of text")
        if name == "init":
            command.add_argument(
                "net", type=Path, help="a pandapower, MATPOWER, CGMES or UCTE file, or a SimBench code"
            )
            command.add_argument("folder", type=Path, nargs="?", default=Path("study"), help="default: study")
        if name == "inspect":
            command.add_argument("file", type=Path, help="a CSV, xlsx or EPW file")
            command.add_argument(
                "--set",
                action="append",
                default=[],
                metavar="KEY=VALUE",
                help="a key of its entry, such as tz=Europe/Berlin, stamps=end or where.Zone=North",
            )
        if name == "compare":
            command.add_argument(
                "results", nargs="+", metavar="RESULT", help="a folder of results, or a study, which is then run"
            )
            command.add_argument(
                "-o", "--output", type=Path, metavar="FOLDER", help="also write the table and a report here"
            )
        if name not in ("list", "inspect"):
            command.add_argument(
                "--trust", action="store_true", help="load net files uninspected; they can then run code"
            )
        if name in ("run", "sweep"):
            command.add_argument(
                "-o", "--output", type=Path, default=Path("out"), metavar="FOLDER", help="default: out"
            )
        if name in ("run", "check", "sweep"):
            command.add_argument("study", help="a study.toml, its folder, or the name of a bundled study")
            command.add_argument(
                "--set",
                action="append",
                default=[],
                metavar="KEY=VALUE",
                help="override a key of the study file, such as readiness.hours=4",
            )
            for option, kind in SHORTCUTS.items():
                command.add_argument(f"--{option.replace('_', '-')}", type=kind, help=f"override the option {option}")
        if name == "sweep":
            command.add_argument(
                "--over",
                action="append",
                default=[],
                metavar="KEY=A,B,...",
                help="values of a key; day=2026-01-01..2026-12-31 is a range of days",
            )
            command.add_argument("--workers", type=int, help="local processes (default: one for each core)")
            command.add_argument("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")
    return top


def main(arguments: Sequence[str] | None = None) -> int:
    args = parser().parse_args(arguments)
    record: dict[str, Any]
    with warnings.catch_warnings(record=True) as caught, written_files() as written:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", PlanWarning)
        try:
            status, text, record = COMMANDS[args.command](args)
        except InputError as error:
            status = BAD_INPUT
            text = str(error)
            record = {"problems": [vars(problem) for problem in error.problems]}
        except OSError as error:
            status = BAD_INPUT
            text = f"{error.filename or 'A file'} cannot be used: {error.strerror or error}."
            record = {}
        except (InfeasibleError, SolverError) as error:
            status, text, record = NO_PLAN, str(error), {}
        except KeyboardInterrupt:
            print(f"\nInterrupted. {_left_behind(args, written)}", file=sys.stderr, flush=True)
            os._exit(INTERRUPTED)  # a solver thread may still be winding down
    notes = [note for note in dict.fromkeys(str(item.message) for item in caught) if "misses them least" not in note]
    text, *notes = (for_the_shell(words) for words in (text, *notes))
    failed = status in (BAD_INPUT, NO_PLAN)
    if args.json:
        from pp_reserve.text import json_text

        print(
            json_text({"ok": status == OK, **record, **({"error": text} if failed else {}), "warnings": notes}), end=""
        )
        return status
    _print(text, notes, failed)
    return status


def _left_behind(args: argparse.Namespace, written: list[Path]) -> str:
    folder = args.folder if args.command == "init" else getattr(args, "output", None)
    if folder is None:
        return "Nothing was written."
    if folder / LAST_FILES[args.command] in written:
        return f"The new files were already written, and are whole in {folder}."
    for kept in ("cases", "days"):
        if any(path.parent == folder / kept for path in written):
            return f"The finished {kept} are kept in {folder / kept}, and the same command goes on from them."
    return "Nothing was written." if args.command == "init" else "Earlier results are as they were."


def _print(text: str, notes: list[str], failed: bool) -> None:
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", dict)(errors="replace")  # some consoles lack characters such as ±
    for note in notes:
        print(f"Warning: {note}", file=sys.stderr)
    print(f"Error: {text}" if failed else text, file=sys.stderr if failed else sys.stdout)


def _run(args: argparse.Namespace) -> Answer:
    from pp_reserve.files.running import run_into
    from pp_reserve.files.study import load_study

    study = load_study(args.study, _overrides(args), trusted=args.trust)
    results, figures = run_into(study, args.output)
    record = figures | {"output": str(args.output)}
    text = "\n".join([study.title, *map(str, results), f"Tables and report.html are in {args.output}"])
    return OK if record["ok"] else MISSED, text, record


def _init(args: argparse.Namespace) -> Answer:
    from pp_reserve.files.starter import write_starter

    path = write_starter(args.net, args.folder, args.trust)
    text = f"Wrote {path}. Replace the values marked PLACEHOLDER, then run: pp-reserve run {args.folder}"
    return OK, text, {"study": str(path)}


def _check(args: argparse.Namespace) -> Answer:
    from pp_reserve.files.running import check_study
    from pp_reserve.files.study import load_study

    study = load_study(args.study, _overrides(args), trusted=args.trust)
    lines = check_study(study)
    record = {"problems": [], **({"history": lines} if lines else {})}
    return OK, "\n".join([f"{study.title}: no problems found.", *lines]), record


def _inspect(args: argparse.Namespace) -> Answer:
    from pp_reserve.files.inspection import inspect_file

    keys: dict[str, Any] = {}
    for key, text in map(_pair, args.set):
        if key.startswith("where."):
            keys.setdefault("where", {})[key.removeprefix("where.")] = text
        elif text:
            keys[key] = _value(text) if key in ("where", "year", "dayfirst") else text.strip("'\"")
    try:
        found = inspect_file(args.file, keys)
    except InputError as error:
        hint = ". Here, give it with --set KEY=VALUE"
        raise InputError(
            replace(problem, remedy=problem.remedy + hint * ("set " in problem.remedy.lower()))
            for problem in error.problems
        ) from None
    return OK, str(found), vars(found)


def _list(_: argparse.Namespace) -> Answer:
    return OK, "\n".join(f"{name:<13}{title}" for name, title in titles().items()), {"studies": titles()}


def _sweep(args: argparse.Namespace) -> Answer:
    from pp_reserve.files.study import read_settings
    from pp_reserve.files.sweep import dask_client, sweep, values_of
    from pp_reserve.results.ownership import require_ours, require_room
    from pp_reserve.text import csv_text

    over = {key: [_value(item) for item in text.split(",")] for key, text in map(_pair, args.over)}
    grid = {key: values_of(values) for key, values in (over or read_settings(args.study)[1].get("sweep", {})).items()}
    if not grid:
        raise InputError(
            [bad_option("--over", "there is nothing to sweep over", "Pass --over, or add a [sweep] table")]
        )
    fixed = {key: [value] for key, value in _overrides(args).items() if key not in grid}
    require_room(args.output, ["sweep.csv"])
    with dask_client(args.scheduler) as client:
        table = sweep(
            args.study, fixed | grid, client, folder=args.output / "cases", workers=args.workers, trusted=args.trust
        )
    require_ours(args.output, ["sweep.csv"])  # hours may have passed
    write_text(args.output / "sweep.csv", csv_text(table, index=False))
    shown = table.drop(columns="warnings").to_string(index=False, max_rows=40, max_colwidth=60)
    count = f"{table['ok'].sum()} of {len(table)} cases meet every requirement"
    text = f"{shown}\n{count}. The table is in {args.output / 'sweep.csv'}"
    return (
        OK if table["ok"].all() else MISSED,
        text,
        {"cases": json.loads(table.to_json(orient="records", date_format="iso"))},
    )


def _compare(args: argparse.Namespace) -> Answer:
    from pp_reserve.files.compare import compare
    from pp_reserve.files.running import save_with_report
    from pp_reserve.results.ownership import require_room
    from pp_reserve.results.stage import figures

    if len(set(args.results)) < max(len(args.results), 2):
        raise InputError([bad_option("RESULT", "there is only one, or one is named twice", "Name two or more")])
    if args.output:
        if any(args.output.resolve() == Path(given).resolve() for given in args.results):
            raise InputError([bad_option("--output", "it is one of those to compare", "Name another folder")])
        require_room(args.output, ["summary.json", "plan.json", "comparison.csv", "report.html"])
    found = compare({given: given for given in args.results}, trusted=args.trust)
    text, record = str(found), figures([found])
    if args.output:
        save_with_report([found], args.output)
        text, record = f"{text}\nThe table and report.html are in {args.output}", record | {"output": str(args.output)}
    return OK if found.ok else MISSED, text, record


COMMANDS = {"run": _run, "init": _init, "check": _check, "inspect": _inspect, "list": _list}
COMMANDS |= {"sweep": _sweep, "compare": _compare}


def _overrides(args: argparse.Namespace) -> dict[str, Any]:
    shortcuts = {option: getattr(args, option) for option in SHORTCUTS if getattr(args, option) is not None}
    return {key: _value(text) for key, text in map(_pair, args.set)} | shortcuts


def _pair(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError([bad_option(text, "it has no value", "Write KEY=VALUE")])
    return key.strip(), value.strip()


def _value(text: str) -> Any:
    """As TOML reads it, or else as text. Nothing after the = removes the key."""
    try:
        return from_toml(f"value = {text}")["value"] if text else None
    except ValueError:
        return text
