"""python tests/benchmarks/run.py [NAME ...]: each benchmark beside its peer, in one run. Needs the bench extra."""

import logging
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import agreement
import backtest
import growth
import islanding
import one_bus
import operation
import pglib_opf
import power_flow
import survival
import swarm
import year
from tariff_years import cost_of_every_design, tariff_year
from timing import timed

import pp_reserve as ppr

# Name: the comparison, and the target ratio.
RATIOS = {
    "commitment_24": (lambda: one_bus.against_pypsa(24, 60), 0.2),
    "commitment_288": (lambda: one_bus.against_pypsa(288, 5), 0.1),
    "dispatch_8760": (lambda: one_bus.against_pypsa(8760, 60, committable=False, seeds=1), 0.4),
    "rts_gmlc": (one_bus.against_egret, 0.3),
    "ac_check": (power_flow.against_run_timeseries, 0.1),
    "ac_schedule": (power_flow.against_runopp, 0.25),
    "village_day": (lambda: islanding.against_runpp("1-LV-rural1--2-sw"), 1),
    "suburb_day": (lambda: islanding.against_runpp("1-LV-semiurb5--2-sw"), 3),
    "district_day": (lambda: islanding.large_day("1-MV-rural--2-sw", equipped=True), 12),
    "district_winter": (lambda: islanding.large_day("1-MV-rural--2-sw", equipped=True, day=15), 12),
    "district_storm": (lambda: islanding.large_day("1-MV-rural--2-sw", equipped=True, day=340), 12),
    "district_hopeless": (islanding.hopeless_day, 10),
    "region_day": (lambda: islanding.large_day("1-MVLV-rural-all-2-sw", equipped=False), 20),
    "line_outages": (operation.line_outages, 5),
    "line_outages_96": (lambda: operation.line_outages(96), 5),
    "scheduled_taps": (operation.scheduled_taps, 5),
    "secure_day": (lambda: year.secure_day(all_respond=False), 2),
    "secure_day_all": (lambda: year.secure_day(all_respond=True), 2),
    "village_year": (year.judged, 0.2),
    "village_sizing": (year.sized, 0.3),
    "resilience": (year.outages, 1),
    "hospital_week": (survival.worst_week, 1),
    "hospital_year": (survival.verdict, 0.25),
    "hospital_faults": (survival.with_protection, 4 / 3),
    "hospital_tie": (survival.with_tie, 2),
    "hospital_sizing": (survival.sized, 0.5),
    "feeder_day": (lambda: survival.scheduled(True), 5),
    "feeder_tight_fuel": (
        lambda: survival.scheduled(False, fuel_stock=1300.0, fuel_per_mwh=250.0, fuel_per_h=40.0),
        10,
    ),
    "feeder_narrow_band": (lambda: survival.scheduled(False, band_pu=0.02), 10),
    "feeder_equal_units": (lambda: survival.scheduled(True, survival.EACH_OUTAGE, diesels=12, diesel_mw=0.4), 20),
    "feeder_remedies": (survival.remedies, 15),
    "island_week": (backtest.island_week, 1),
    "island_week_march": (lambda: backtest.island_week(first_day=67), 1),
    "swarm": (swarm.against_swarm, 0.1),
}


def command_line():
    def process(*arguments):
        return timed(lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True))[0]

    with tempfile.TemporaryDirectory() as folder:
        run_s = process("-m", "pp_reserve", "run", "lv14", "-o", Path(folder) / "results")
    import_s, help_s = process("-c", "import pandapower"), process("-m", "pp_reserve", "--help")
    print(f"command_line: run lv14 {run_s:.2f} s, import pandapower {import_s:.2f} s, --help {help_s:.2f} s")


def studies():
    net, profiles = ppr.example("lv14")
    plan = ppr.schedule(net, profiles, reserve=ppr.BoundedReserve())
    actuals = ppr.sample_actuals(plan)
    quarters = {key: frame.loc[frame.index.repeat(4)].reset_index(drop=True) for key, frame in profiles.items()}
    rules = [ppr.ChanceReserve(0.99, islanding=True)]
    ready = ppr.schedule(net, quarters, step="15min", commitment_step="1h", reserve=rules)
    for name, work in {
        "variability, 288 steps": ppr.load_study("variability").run,
        "dispatch of lv14, 288 steps": lambda: ppr.dispatch(plan, actuals),
        "readiness of lv14, 96 steps": lambda: ppr.islanding_readiness(ready),
    }.items():
        print(f"studies: {name}: {timed(work)[0]:.2f} s", flush=True)


def grow():
    for row in growth.rows():
        print("growth:", *(f"{k}={v:.1f}" if isinstance(v, float) else f"{k}={v}" for k, v in row.items()), flush=True)


def tariff_years():
    for seed in range(20):
        design, costs = ppr.size(*tariff_year(seed), network="none"), cost_of_every_design(*tariff_year(seed))
        best = min(costs, key=costs.get)
        above = design.operated_cost / costs[best] - 1
        print(f"tariff_years: {seed}: {design.units.tolist()} costs {above:.2%} more than {list(best)}", flush=True)


OTHERS = {
    "tariff_years": tariff_years,
    "command_line": command_line,
    "studies": studies,
    "growth": grow,
    "agreement": agreement.report,
    "pglib_opf": pglib_opf.report,
}

if __name__ == "__main__":
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    names = sys.argv[1:] or [*RATIOS, *OTHERS]
    if unknown := set(names) - {*RATIOS, *OTHERS}:
        sys.exit(f"No benchmark {', '.join(sorted(unknown))}. Choose from {', '.join([*RATIOS, *OTHERS])}.")
    for name in names:
        if name in OTHERS:
            OTHERS[name]()
            continue
        compare, target = RATIOS[name]
        ours_s, peer_s, note = compare()
        verdict = f"{ours_s / peer_s:.3f}x, target {target}x {'met' if ours_s <= target * peer_s else 'MISSED'}"
        print(f"{name}: {ours_s:.3f} s against {peer_s:.3f} s = {verdict}; {note}", flush=True)
