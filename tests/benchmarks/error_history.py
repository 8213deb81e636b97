"""python tests/benchmarks/error_history.py FOLDER: reserve from real forecast errors, on days that it has not seen.

FOLDER holds ouessant_2016.csv (hourly load in kW and wind speed, after a title row), and nrel_pv_actual_year.csv and
nrel_pv_da_year.csv (a 13 MW plant's five-minute output and its day-ahead forecast, from NREL's Solar Power Data for
Integration Studies). The island's plant is assumed, and so are the forecasts of load (the day before) and of wind (a
mean of seven hours).
"""

import sys
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np
import pandas as pd
from nets import one_bus
from scipy.special import ndtr

import pp_reserve as ppr
from pp_reserve.adapters.read import read_inputs
from pp_reserve.system.options import Options

LOAD, PV, WIND = "load.0.p_mw", "sgen.0.p_mw", "sgen.1.p_mw"
HALVES = {
    "even days": lambda day: day % 2 == 0,
    "January to June": lambda day: day < 183,
    "July to December": lambda day: day >= 183,
}


def island():
    diesels = [
        {"cp0": 38.5 * mw, "cp1": 250 + number, "min_p_mw": 0.3 * mw, "max_p_mw": mw, "committable": True}
        | {"startup_cost": 30 * mw}
        for number, mw in enumerate((0.5, 0.5, 0.8, 1.2))
    ]
    plants = [{"controllable": True, "sn_mva": mw, "reserve_down_price_per_mwh": 0.0} for mw in (1.0, 0.5)]
    battery = {"max_e_mwh": 1, "soc_percent": 60, "min_p_mw": -0.5, "max_p_mw": 0.5, "efficiency_percent": 95}
    return one_bus(load={"p_mw": 1}, gen=diesels, sgen=plants, storage=battery)


def history(folder):
    year = pd.read_csv(folder / "ouessant_2016.csv", skiprows=1, index_col=0, parse_dates=True)
    load, wind = year.Load / 1000, 0.5 * ((year.Wind**3 - 27) / (12**3 - 27)).clip(0, 1).where(year.Wind < 25, 0)
    pv, pv_ahead = (
        pd.read_csv(folder / f"nrel_pv_{own}_year.csv", index_col=0).iloc[:, 0] / 13 for own in ("actual", "da")
    )
    for own in (pv, pv_ahead):
        own.index = pd.to_datetime(own.index, format="%m/%d/%y %H:%M") + (pd.Timestamp("2016") - pd.Timestamp("2006"))
    forecast = pd.DataFrame(
        {LOAD: load.shift(24), PV: pv_ahead, WIND: wind.rolling(7, center=True, min_periods=1).mean()}
    )
    actual = pd.DataFrame({LOAD: load, WIND: wind}).reindex(pv.index, method="ffill").assign(**{PV: pv})
    return forecast["2016-01-02":"2016-12-30"].interpolate(), actual["2016-01-02":"2016-12-30"]


def over_the_margins(net, forecast, rule, error_mw):
    """For each of these errors of the net load: how many times the rule's margin on its side it is."""
    options = Options(network="none", reserve=rule)
    condition = options.conditions(read_inputs(net, forecast, options).system)[0]
    up, down = (
        pd.Series(mw[:, 0], forecast.index).reindex(error_mw.index, method="ffill") + 1e-6
        for mw in (condition.up_mw, condition.down_mw)
    )
    return np.maximum(error_mw / up, -error_mw / down)


def cost(net, forecast, days, rule):
    """And the days whose plan falls short of the rule."""
    plans = [ppr.schedule(net, forecast.loc[f"{day:%Y-%m-%d}"], reserve=rule, network="none", gap=1e-3) for day in days]
    return sum(plan.cost for plan in plans), sum(not plan.ok for plan in plans)


def main(folder):
    (forecast, actual), net, rows = history(folder), island(), {}
    held = forecast.reindex(actual.index, method="ffill")
    errors = actual - held
    for name, is_learnt in HALVES.items():
        learnt, tried = is_learnt(actual.index.dayofyear), ~is_learnt(actual.index.dayofyear)
        past = ppr.ForecastErrors(forecast[is_learnt(forecast.index.dayofyear)], actual[learnt])
        shares = np.sqrt((errors[learnt] ** 2).mean() / (held[learnt] ** 2).mean())
        net.load["forecast_error"], net.sgen["forecast_error"] = shares[LOAD], shares[[PV, WIND]].to_numpy()
        error_mw, days = (
            (errors[LOAD] - errors[PV] - errors[WIND])[tried],
            actual.index[tried].normalize().unique()[::13],
        )
        for probability in (0.95, 0.99):
            rule = ppr.ChanceReserve(probability, errors=past)
            short = (over_the_margins(net, forecast, rule, error_mw) > 1).mean()
            sigmas = over_the_margins(net, forecast, ppr.ChanceReserve(2 * ndtr(1) - 1), error_mw)
            widened = float(sigmas.quantile(1 - short))
            normal = ppr.ChanceReserve(2 * ndtr(widened) - 1)
            (own, missed), (other, normal_missed) = (cost(net, forecast, days, each) for each in (rule, normal))
            rows[name, probability] = {
                "short %": 100 * short,
                "normal's short %": 100 * (2 * ndtr(sigmas) - 1 > probability).mean(),
                "widened to sigmas": widened,
                "cost a day": own / len(days),
                "widened normal's": other / len(days),
                "days not ok": missed,
                "normal's not ok": normal_missed,
            }
    print(pd.DataFrame(rows).T.round(2).to_string())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(Path(sys.argv[1]))
