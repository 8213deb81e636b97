"""A study run into a folder, as the command does it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path

from pp_reserve.files.study import Study
from pp_reserve.progress import task
from pp_reserve.results.overview import Overview
from pp_reserve.results.ownership import IN_EVERY_RESULT, require_room
from pp_reserve.results.reporting import page_of
from pp_reserve.results.saving import save_results
from pp_reserve.results.stage import Figures, Reported, Stage, figures
from pp_reserve.shell import for_the_shell

IN_A_BACKTEST = ["summary.json", "plan.json", "backtest.csv", "backtest.steps.csv"]


def run_into(study: Study, folder: Path) -> tuple[Sequence[Reported], Figures]:
    """Whatever stands in the way of writing is found before anything is solved."""
    names = IN_A_BACKTEST if "backtest" in study._settings else IN_EVERY_RESULT
    require_room(folder, [*names, "report.html"], study._files)
    with task("Study", study.options.get("progress"), also_logs=True):
        stages = study._stages(for_a_reader=True, folder=folder / "days")
    save_with_report(stages, folder, study.title, study.currency, study._files)
    return stages, figures(stages)


def check_study(study: Study) -> list[str]:
    """`Study.check`, with the lines that the command prints beside its verdict."""
    return study._checked()


def save_with_report(
    stages: Sequence[Reported], folder: Path, title: str | None = None, currency: str = "", inputs: Iterable[Path] = ()
) -> None:
    if isinstance(stages[-1], Overview):
        page = stages[-1]._page(title, currency)
    else:
        page = page_of([stage for stage in stages if isinstance(stage, Stage)], title, currency)
    save_results(stages, folder, {"report.html": for_the_shell(page)}, inputs)
