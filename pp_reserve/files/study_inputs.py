"""The files that a study names, turned into the arguments of the studies."""

from __future__ import annotations

from functools import lru_cache
from pathlib import Path
from typing import Any

import pandas as pd

from pp_reserve.adapters.net_files.read import read_net
from pp_reserve.adapters.nets import Net, copied
from pp_reserve.adapters.profiles.forms import sorted_frames
from pp_reserve.adapters.profiles.library import has_library, library_series
from pp_reserve.errors import InputError, Problem, bad_option, raise_any
from pp_reserve.features.gas.read.supply import GasSupply
from pp_reserve.files.schema import ERRORS, is_chance
from pp_reserve.files.series_files import SeriesFiles, version_of
from pp_reserve.studies.scenarios import scenarios
from pp_reserve.system.contract import VariabilityContract
from pp_reserve.system.forecast_errors import ForecastErrors
from pp_reserve.system.products import ReserveProduct
from pp_reserve.system.scenarios import Scenarios
from pp_reserve.system.stored import Keys, Record, from_record, made_from
from pp_reserve.system.weather import Panel, Turbine
from pp_reserve.tables.cells import refuse
from pp_reserve.tables.reading import checked_zone
from pp_reserve.tables.spans import Span


class StudyFiles:
    def __init__(self, folder: Path, settings: Keys, trusted: bool) -> None:
        self.folder, self.settings, self.trusted = folder, settings, trusted
        self.used: list[Path] = []
        self._histories: dict[str, ForecastErrors] = {}
        self.series = SeriesFiles(settings, self.path)

    def path(self, name: str) -> Path:
        self.used.append(self.folder / Path(name.replace("\\", "/")).expanduser())
        return self.used[-1]

    def net(self, name: str, gas: bool = False) -> Net:
        path = self.path(name)
        return copied(_remembered_net(path, version_of(path), self.trusted, gas))

    def profiles(self, entries: list[Keys], net: Net | None) -> dict[str, pd.Series]:
        if net is not None and self.settings.get("net_profiles") and not self.series.span and has_library(net):
            self.series.note_span([library_series(net)])
        return self.series.profiles(entries, net)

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
        return {str(name): series for name, series in Span.of(self.settings).cut(path, own).items()} | profiles

    def options(self, net: Net | None) -> Keys:
        options = dict(self.settings.get("options", {}))
        problems: list[Problem] = []
        rules = options.get("reserve", [])
        options["reserve"] = []
        for rule in rules if isinstance(rules, list | tuple) else [rules]:
            try:
                options["reserve"].append(from_record(self._with_history(rule, net)))
            except InputError as error:
                problems += error.problems
        for product in options.pop("products", []):
            try:
                options.setdefault("products", []).append(made_from(ReserveProduct, self._with_prices(product)))
            except InputError as error:
                problems += error.problems
        raise_any(problems)
        if isinstance(contract := options.get("contract"), dict):
            hard = {"penalty": None} if contract.get("penalty") == "hard" else {}
            options["contract"] = made_from(VariabilityContract, contract | hard)
        return options

    def _with_history(self, rule: Record, net: Net | None) -> Record:
        if not (is_chance(rule) and isinstance(files := rule.get("errors"), dict)):
            return rule
        # Rules with the same files share one history, as a plan requires.
        if (key := repr(files)) not in self._histories:
            self._histories[key] = ForecastErrors(*(self.series.history(files[side], net) for side in ERRORS))
        return rule | {"errors": self._histories[key]}

    def _with_prices(self, product: Keys) -> Keys:
        price = product.get("price")
        return product | {"price": self.series.prices(price)} if isinstance(price, dict) else product

    def gas(self) -> GasSupply:
        given = dict(self.settings["gas"])
        if "net" not in given:
            raise_any([bad_option("gas", "it names no net", 'Add net = "gas.json"')])
        demand, least = None, given.get("min_p_bar")
        if "demand" in given:
            frame = self.series.frame(given["demand"])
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
                [self.series.frame(entry) for entry in own],
                weights if any("weight" in entry for entry in own) else None,
            )
        series = self.series.weather(weather)
        devices: Keys = {
            name: made_from(kind, given[name])
            for name, kind in (("turbine", Turbine), ("panel", Panel))
            if name in given
        }
        return scenarios(**series, **given | devices)


@lru_cache(maxsize=4)
def _remembered_net(path: Path, version: object, trusted: bool, gas: bool) -> Net:
    """A sweep reads the same files for every case."""
    return read_net(path, trusted=trusted, gas=gas)


def _number_in(key: str, text: str) -> Any:
    return int(text) if text.isdecimal() else key
