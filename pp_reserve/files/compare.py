"""Results side by side: those at hand, those that were saved, and studies that are still to run."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from pp_reserve.atomic import is_unfinished, read_files
from pp_reserve.errors import InfeasibleError, Problem, SolverError, bad_option, raise_any
from pp_reserve.files.study import Study, load_study
from pp_reserve.nesting import from_json
from pp_reserve.results.comparison import Comparison
from pp_reserve.results.manifest import SUMMARY, manifest_of, read_manifest
from pp_reserve.results.stage import Figures, Reported, figures
from pp_reserve.tables.cells import refuse

KINDS = "Give the result of a study, the folder that one was saved to, or a study"


def compare(results: Mapping[Any, Any], *, trusted: bool = False) -> Comparison:
    """A table and charts of several results side by side, by the figures that a sweep gives of each.

    Args:
        results: By name: any result, the folder that one was saved to, or a study as for `load_study`, which is run.
            A study that has no plan is a row that says so.
        trusted: As for `load_study`.
    """
    if not isinstance(results, Mapping) or not results:
        message = "there are none" if isinstance(results, Mapping) else f"got a {type(results).__name__}"
        raise_any([bad_option("results", message, 'Give them by name, as in {"with reserve": plan, "without": other}')])
    names = [str(name) for name in results]
    problems = [
        Problem("results", name, None, "two have this name as text", "Rename one")
        for name, count in Counter(names).items()
        if count > 1
    ]
    problems += [
        Problem("results", str(name), None, f"got a {type(one).__name__}", KINDS)
        for name, one in results.items()
        if isinstance(one, Comparison) or not isinstance(one, Reported | Study | str | PathLike)
    ]
    raise_any(problems)
    # Everything is read and checked before the first study is solved.
    sources = [_source(one, trusted) for one in results.values()]
    return Comparison({name: source() for name, source in zip(names, sources, strict=True)})


def _source(given: Reported | Study | str | PathLike[str], trusted: bool) -> Callable[[], Figures]:
    if isinstance(given, Reported):
        return partial(_figures, [given])
    if not isinstance(given, Study) and ((Path(given) / SUMMARY).is_file() or is_unfinished(Path(given))):
        return read_files(Path(given), Path(given) / SUMMARY, partial(_saved, Path(given))).copy
    study = given if isinstance(given, Study) else load_study(given, trusted=trusted)
    study.check()
    return partial(_solved, study)


def _figures(stages: Sequence[Reported]) -> Figures:
    return figures(stages) | {"warnings": " ".join(dict.fromkeys(line for own in stages for line in own._warnings()))}


def _solved(study: Study) -> Figures:
    try:
        return _figures(study._stages())
    except (InfeasibleError, SolverError) as error:
        return {"ok": False, "status": "failed", "reason": str(error)}


def _saved(folder: Path) -> Figures:
    """Nothing but the summary is read, so no net is loaded."""
    if (manifest := read_manifest(folder)) is None:
        refuse(folder / SUMMARY, "it is damaged, or not a result's", "Save the result again")
    summary = from_json((folder / SUMMARY).read_text(encoding="utf-8-sig"))
    found = {name: value for name, value in summary.items() if name not in manifest_of({}, [])}
    if not isinstance(found.get("ok"), bool) or any(isinstance(value, dict | list) for value in found.values()):
        refuse(folder, "it does not hold the figures of one result", KINDS)
    found = {name: float("nan") if value is None else value for name, value in found.items()}
    return found | {"warnings": " ".join(manifest.warnings)}
