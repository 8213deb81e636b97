"""The files that a study names, turned into the arguments of the studies."""

from __future__ import annotations

import copy
from functools import lru_cache
from pathlib import Path
from typing import Any

import pandas as pd

from pp_reserve.adapters.gas.supply import GasSupply
from pp_reserve.adapters.net_files.read import read_net
from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.profiles.forms import sorted_frames
from pp_reserve.adapters.profiles.library import has_library, library_series
from pp_reserve.errors import InputError, Problem, bad_option, raise_any
from pp_reserve.files.schema import FILE
from pp_reserve.studies.scenarios import scenarios
from pp_reserve.system.contract import VariabilityContract
from pp_reserve.system.scenarios import Scenarios
from pp_reserve.system.stored import Keys, Record, from_record, made_from
from pp_reserve.system.weather import Panel, Turbine
from pp_reserve.tables.cells import refuse
from pp_reserve.tables.read import read_profiles, read_series
from pp_reserve.tables.sheet import checked_zone


class StudyFiles:
    def __init__(self, folder: Path, settings: Keys, trusted: bool) -> None:
        self.folder, self.settings, self.trusted = folder, settings, trusted
        self.used: list[Path] = []

    def path(self, name: str) -> Path:
        self.used.append(self.folder / Path(name.replace("\\", "/")).expanduser())
        return self.used[-1]

    def net(self, name: str, gas: bool = False) -> Net:
        path = self.path(name)
        return copy.deepcopy(_remembered(read_net, path, _version(path), trusted=self.trusted, gas=gas))

    def profiles(self, entries: list[Keys]) -> dict[str, pd.Series]:
        found: dict[str, pd.Series] = {}
        problems = []
        for entry in entries:
            try:
                for header, series in self.frame(entry).items():
                    if header in found:
                        refuse(
                            self.folder / entry["file"], "another file gives this profile too", "Keep one", str(header)
                        )
                    found[str(header)] = series
            except InputError as error:
                problems += error.problems
        raise_any(problems)
        return found

    def with_the_nets_own(self, net: Net, profiles: dict[str, pd.Series], also: list[str]) -> dict[str, pd.Series]:
        """An element whose power a file gives no longer follows the net's series."""
        path = self.folder / self.settings["net"]
        if not has_library(net):
            refuse(path, "it has no profiles of its own", "Remove net_profiles, and give them as [[profiles]]")
        given = {header: series.iloc[:1] for header, series in profiles.items() if "." in header}
        for (table, column), frame in sorted_frames(net, given, []):
            if column == "p_mw" and "profile" in net[table]:
                net[table].loc[frame.columns, "profile"] = None
        if (own := library_series(net, also)).empty:
            return profiles
        if "tz" in self.settings and isinstance(own.index, pd.DatetimeIndex) and own.index.tz:
            own = own.tz_convert(checked_zone(path, self.settings["tz"]))
        return {str(name): series for name, series in _cut(path, own, self.settings).items()} | profiles

    def frame(self, entry: Keys) -> pd.DataFrame:
        path, columns = self.path(entry["file"]), entry.get("columns")
        if columns and not all(
            isinstance(targets, str) or (isinstance(targets, list) and all(isinstance(item, str) for item in targets))
            for targets in columns.values()
        ):
            refuse(path, "its columns are not all text", 'Write "Header" = "load.0.p_mw", with quotes on both sides')
        reading = self._reading(entry) | {"unit": entry.get("unit")}
        pairs = columns and tuple(
            (name, target if isinstance(target, str) else tuple(target)) for name, target in columns.items()
        )
        frame = _remembered(_read_profiles, path, _version(path), pairs=pairs, **reading)
        frame = _cut(path, frame, entry)
        if "move_to" in entry:
            frame = frame.set_axis(frame.index + (_moment(path, frame, entry["move_to"]) - frame.index[0]))
        return _cut(path, frame, self.settings)

    def options(self) -> Keys:
        options = dict(self.settings.get("options", {}))
        problems: list[Problem] = []
        rules = options.get("reserve", [])
        options["reserve"] = []
        for rule in rules if isinstance(rules, list | tuple) else [rules]:
            try:
                options["reserve"].append(from_record(rule))
            except InputError as error:
                problems += error.problems
        raise_any(problems)
        if isinstance(contract := options.get("contract"), dict):
            hard = {"penalty": None} if contract.get("penalty") == "hard" else {}
            options["contract"] = made_from(VariabilityContract, contract | hard)
        return options

    def gas(self) -> GasSupply:
        given = dict(self.settings["gas"])
        if "net" not in given:
            raise_any([bad_option("gas", "it names no net", 'Add net = "gas.json"')])
        demand, least = None, given.get("min_p_bar")
        if "demand" in given:
            frame = self.frame(given["demand"])
            demand = frame.rename(
                columns=lambda header: _number_in(header, header.removeprefix("sink.").removesuffix(".mdot_kg_per_s"))
            )
        least = {_number_in(key, key): bar for key, bar in least.items()} if isinstance(least, dict) else least
        return GasSupply(
            self.net(given["net"], gas=True), given.get("units"), least, demand, given.get("heating_value_kwh_per_kg")
        )

    def scenarios(self) -> Scenarios:
        given = dict(self.settings["scenarios"])
        weather, own = given.pop("weather", None), given.pop("given", None)
        if (weather is None) == (own is None) or (own is not None and given):
            remedy = "Give [scenarios.weather] with its settings, or [[scenarios.given]] alone"
            raise_any([bad_option("scenarios", "it is not clear where they come from", remedy)])
        if own is not None:
            weights = [entry.get("weight", float("nan")) for entry in own]
            return Scenarios(
                [self.frame(entry) for entry in own], weights if any("weight" in entry for entry in own) else None
            )
        path = self.path(weather["file"])
        series = {
            name: read_series(path, column, **self._reading(weather))
            for name, column in weather.items()
            if name not in FILE
        }
        devices: Keys = {
            name: made_from(kind, given[name])
            for name, kind in (("turbine", Turbine), ("panel", Panel))
            if name in given
        }
        return scenarios(**series, **given | devices)

    def _reading(self, entry: Keys) -> Keys:
        return {"tz": self.settings.get("tz")} | {key: entry[key] for key in FILE if key in entry and key != "file"}


def _version(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_mtime_ns, path.stat().st_size) if path.is_file() else None


@lru_cache(maxsize=8)
def _remembered(read: Any, path: Path, version: Any, **arguments: Any) -> Any:
    """A sweep reads the same files for every case."""
    return read(path, **arguments)


def _read_profiles(path: Path, pairs: Record, **reading: Any) -> pd.DataFrame:
    return read_profiles(path, pairs and dict(pairs), **reading)


def _number_in(key: str, text: str) -> Any:
    return int(text) if text.isdecimal() else key


def _moment(path: Path, frame: pd.DataFrame, given: Record) -> pd.Timestamp:
    if not isinstance(frame.index, pd.DatetimeIndex):
        refuse(path, "its rows are numbered, so they cannot be chosen by date", "Give it a column of times")
    try:
        moment = pd.Timestamp(given)
        return moment.tz_localize(frame.index.tz) if moment.tz is None else moment.tz_convert(frame.index.tz)
    except Exception:  # each time zone library has its own class for a time that does not exist
        refuse(path, f"{given!r} is no time in its zone", 'Write it as "2026-06-01" or "2026-06-01 12:00"')


def _cut(path: Path, frame: pd.DataFrame, span: Keys) -> pd.DataFrame:
    """From `start` up to, not including, `end`; or one `day`."""
    start, end = (_moment(path, frame, span[key]) if key in span else None for key in ("start", "end"))
    if "day" in span:
        start = _moment(path, frame, span["day"]).normalize()
        end = start + pd.DateOffset(days=1)
    if start is None and end is None:
        return frame.copy()
    times = frame.index
    after = times[-1] + (times[-1] - times[-2] if len(times) > 1 else pd.Timedelta(hours=1))
    start, end = times[0] if start is None else start, after if end is None else end
    if not times[0] <= start < end <= after:
        refuse(
            path,
            f"it runs from {times[0]} to {times[-1]}, not from {start} to {end}",
            "Choose other dates, or use move_to",
        )
    return frame.iloc[times.searchsorted(start, "right") - 1 : times.searchsorted(end)].copy()
