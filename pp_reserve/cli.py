"""The pp-reserve command."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from pp_reserve.errors import InfeasibleError, InputError, SolverError


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="pp-reserve", description="Schedule units and reserve on a pandapower net.")
    run = parser.add_subparsers(dest="command", required=True).add_parser("run", help="solve a bundled study")
    run.add_argument("study", help="its name, such as lv14")
    run.add_argument("-o", "--output", type=Path, default=Path("out"), help="folder for the tables (default: out)")
    args = parser.parse_args(arguments)

    from pp_reserve.atomic import write_text
    from pp_reserve.files.bundled import bundled_study
    from pp_reserve.studies.schedule import schedule

    try:
        net, profiles, options = bundled_study(args.study)
        plan = schedule(net, profiles, **options)
        for (table, column), frame in plan.tables.items():
            write_text(args.output / f"{table}.{column}.csv", frame.to_csv(index_label="time"))
    except (InputError, OSError, InfeasibleError, SolverError) as error:
        print(error, file=sys.stderr)
        return 2 if isinstance(error, InputError | OSError) else 4
    print(f"{plan}\nTables are in {args.output}")
    return 0 if plan.ok else 3
