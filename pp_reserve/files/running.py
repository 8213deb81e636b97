"""A study run into a folder, as the command does it."""

from __future__ import annotations

from pathlib import Path

from pp_reserve.files.study import Study
from pp_reserve.progress import task
from pp_reserve.results.ownership import IN_EVERY_RESULT, require_room
from pp_reserve.results.reporting import page_of
from pp_reserve.results.saving import save_results
from pp_reserve.results.stage import Figures, Stage, figures
from pp_reserve.shell import for_the_shell


def run_into(study: Study, folder: Path) -> tuple[list[Stage], Figures]:
    """Whatever stands in the way of writing is found before anything is solved."""
    require_room(folder, [*IN_EVERY_RESULT, "report.html"], study._files)
    with task("Study", study.options.get("progress"), also_logs=True):
        stages = study._stages(for_a_reader=True)
    save_results(
        stages, folder, {"report.html": for_the_shell(page_of(stages, study.title, study.currency))}, study._files
    )
    return stages, figures(stages)
