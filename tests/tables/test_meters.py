"""Energy per step, gaps, and faults outside the span that is used."""

import pandas as pd
import pytest
from downloads import HOUR, assert_reads, days, listing, saved
from helpers import near

import pp_reserve as ppr

TIMES = days("2031-01-14", 3)
ROWS = [f"{time},{nth}" for nth, time in enumerate(TIMES)]


@pytest.mark.parametrize(
    ("header", "beside", "unit"),
    [
        ("Used (kWh)", "", None),
        ("used_kwh", "", None),
        ("kWh", "", None),
        ("Used (kWh/hh)", "", None),
        ("Used", "", "kWh"),
        ("Used,Units", ",kWh", None),
    ],
)
def test_energy_per_step_becomes_power(tmp_path, header, beside, unit):
    path = saved(
        tmp_path, f"Date,Start,End,{header}", *(f"2031-01-14,00:{m:02},00:{m + 14},0.5{beside}" for m in (0, 15))
    )
    found = ppr.read_profiles(path, {header.split(",")[0]: "load.0.p_mw"}, unit=unit)
    assert found["load.0.p_mw"].tolist() == near([0.002, 0.002])


def test_a_running_total_is_asked_about(tmp_path):
    path = saved(
        tmp_path, "time,Meter [kWh]", *(f"{t},{v}" for t, v in zip(TIMES, (9000, 9002, 9005, 9005), strict=False))
    )
    with pytest.raises(ppr.InputError, match="counter=True"):
        ppr.read_profiles(path, {"Meter": "load.0.p_mw"})
    found = ppr.read_profiles(path, {"Meter": "load.0.p_mw"}, counter=True)["load.0.p_mw"]
    assert found.to_dict() == near(dict(zip(TIMES, (0.002, 0.003, 0), strict=False)))
    assert ppr.read_profiles(path, {"Meter": "load.0.p_mw"}, counter=False).iat[0, 0] == near(9)
    path = saved(tmp_path, "time,Meter [kWh]", f"{TIMES[0]},9", f"{TIMES[1]},1")
    with pytest.raises(ppr.InputError, match="counter falls"):
        ppr.read_profiles(path, {"Meter": "load.0.p_mw"}, counter=True)


@pytest.mark.parametrize(
    ("fill", "values"), [("linear", [30, 31]), ("previous", [29, 29]), ("previous day", [6, 7]), ("zero", [0, 0])]
)
def test_gaps_are_filled_only_as_asked_and_told(tmp_path, fill, values):
    path = saved(tmp_path, "time,x", *ROWS[:30], f"{TIMES[31]},n/a", *ROWS[32:])
    with pytest.raises(ppr.InputError, match=r"line 32 leaves a gap.*fill='linear'"):
        ppr.read_series(path)
    with pytest.warns(ppr.PlanWarning, match=r"x: 2 of 3 steps are filled .*01-15 06:00:00 to 2031-01-15 07:00"):
        assert ppr.read_series(path, start=TIMES[30], end=TIMES[33], fill=fill).tolist() == [*values, 32]


def test_a_fill_makes_up_nothing_beyond_the_data(tmp_path):
    with pytest.raises(ppr.InputError, match="cannot be filled along a straight line"):
        ppr.read_series(saved(tmp_path, "time,x", *ROWS[:-1], f"{TIMES[-1]},"), fill="linear")
    with pytest.raises(ppr.InputError, match="repeats"):
        ppr.read_series(saved(tmp_path, "time,x", *ROWS, ROWS[-1]), fill="linear")


@pytest.mark.parametrize(
    "fault",
    [
        [],
        ["2031-01-16 12:00:00,"],
        ["2031-01-16 12:00:00,1,2"],
        ["2031-01-16 1Z:00:00,1"],
        ["2031-01-36 12:00:00,1"],
        ["2031-01-16 12:07:00,1"],
        ["2131-01-16 12:00:00,1"],
        [ROWS[60], ROWS[60]],
    ],
)
def test_a_fault_matters_only_inside_the_span(tmp_path, fault):
    path = saved(tmp_path, "time,x", *ROWS[:60], *fault, *ROWS[61:])
    assert_reads(path, TIMES[:48], end="2031-01-16")
    with pytest.raises(ppr.InputError, match=r"line 6[23]"):
        ppr.read_series(path, start="2031-01-16", end="2031-01-17")


def test_rows_in_any_order(tmp_path):
    assert_reads(saved(tmp_path, "time,x", *ROWS[40:], *ROWS[:40:2], *ROWS[1:40:2]), TIMES)


@pytest.mark.parametrize("ends", [False, True])
def test_a_step_that_changes(tmp_path, ends):
    times = days("2031-01-14").append(days("2031-01-15", step="15min"))
    path = listing(
        tmp_path, f"{'To' if ends else 'From'},x", times, lambda t: t + int(ends) * HOUR / (1 if t.day == 14 else 4)
    )
    with pytest.raises(ppr.InputError, match=r"step changes.*1 h, and elsewhere 15 min"):
        ppr.read_series(path)
    assert_reads(path, times[:24], end="2031-01-15")
    with pytest.warns(ppr.PlanWarning, match="72 of 192 steps"):
        assert ppr.read_series(path, fill="previous")[pd.Timestamp("2031-01-14 23:45")] == 23
    with pytest.raises(ppr.InputError, match="Energy cannot be held"):
        ppr.read_profiles(path, {"x": "load.0.p_mw"}, unit="kWh", fill="previous", counter=False)


PRICE, POWER = "ext_grid.0.buy_price_per_mwh", "load.0.p_mw"


@pytest.mark.parametrize(
    ("head", "beside", "target", "value"),
    [
        *[(f"time,x ({money}/kWh)", "", PRICE, 80) for money in ("snt", "c€", "€-Cent", "GBp", "Rp.", "US¢", "öre")],
        *[(f"time,x ({money}/kWh)", "", PRICE, 8000) for money in ("GBP", "€", "kr", "A$")],
        *[(f"time,x{unit}", "", PRICE, 80) for unit in (" ct/kWh incl. VAT", " (Cent pro kWh)", "_p_per_kwh")],
        ("time,x (mills/kWh)", "", PRICE, 8),
        *[(f"time,x{unit}", "", POWER, 0.008) for unit in (" (en kW)", " (kW AC)", " [K W]", " (kilowatt)")],
        *[(f"time,x{unit}", "", POWER, 0.032) for unit in (" kWh Bezug", " 1-1:1.29.0 kWh", " (Kilowatt-hours)")],
        ("time,x_W", "", POWER, 8e-6),
        ("time,x [J]", "", POWER, 8 / 900 / 1e6),
        ("time,x,Eenheid", ",kWh", POWER, 0.032),
        ("Einheit:,kWh\ntime,x", "", POWER, 0.032),
        ("Plant of 5 kW in the west\ntime,x,Wind", ",W", POWER, 8),
    ],
)
def test_a_unit_wherever_the_file_states_it(tmp_path, head, beside, target, value):
    path = saved(tmp_path, head, f"2031-01-14 00:00,8{beside}", f"2031-01-14 00:15,7{beside}")
    assert ppr.read_profiles(path, {"x": target}).iat[0, 0] == pytest.approx(value)


def test_money_that_is_not_known_is_doubted_and_unit_settles_it(tmp_path):
    path = saved(tmp_path, "time,x (fils/kWh)", "2031-01-14 00:00,8")
    with pytest.warns(ppr.PlanWarning, match="fils is taken as the currency"):
        assert ppr.read_profiles(path, {"x": PRICE}).iat[0, 0] == 8000
    assert ppr.read_profiles(path, {"x": PRICE}, unit="ct/kWh").iat[0, 0] == 80


def test_one_bad_reading_does_not_hide_a_counter(tmp_path):
    path = saved(tmp_path, "time,x [kWh]", *(f"{t},{(4000 + nth) * (nth != 60)}" for nth, t in enumerate(TIMES)))
    with pytest.raises(ppr.InputError, match="counter=True"):
        ppr.read_profiles(path, {"x": POWER}, end="2031-01-15")


@pytest.mark.parametrize(
    ("head", "beside", "active", "value"),
    [
        *[(f"time,x{unit}", "", "kW", 0.008) for unit in (" [kVA]", " kVA", "_kva", " in KVA", " (avg kVA)", "\n,kVA")],
        ("time,x (VA)", "", "W", 8e-6),
        ("time,x (MVA)", "", "MW", 8),
        ("time,x (kVAh)", "", "kWh", 0.032),
        ("time,x,Unit", ",kVA", "kW", 0.008),
        ("Unit: kVA\ntime,x", "", "kW", 0.008),
    ],
)
def test_apparent_power_is_told_from_active(tmp_path, head, beside, active, value):
    path = saved(tmp_path, head, f"2031-01-14 00:00,8{beside}", f"2031-01-14 00:15,7{beside}")
    with pytest.warns(ppr.PlanWarning, match=f"power factor of 1. Pass unit='{active}'"):
        assert ppr.read_profiles(path, {"x": POWER}).iat[0, 0] == pytest.approx(value)
    assert ppr.read_profiles(path, {"x": POWER}, unit=active).iat[0, 0] == pytest.approx(value)


def test_apparent_power_is_not_reactive(tmp_path):
    with pytest.raises(ppr.InputError, match="its unit, kVA, is not that of"):
        ppr.read_profiles(saved(tmp_path, "time,x [kVA]", "2031-01-14 00:00,8"), {"x": "load.0.q_mvar"})


def test_columns_that_give_one_power_are_added(tmp_path):
    path = saved(tmp_path, "time,L1 [kW],L2 [W],L3 [kWh]", "2031-01-14 00:00,1,2000,2", "2031-01-14 00:30,3,0,1")
    found = ppr.read_profiles(path, {"L1": POWER, "L2": [POWER, "load.1.p_mw"], "L3": POWER})
    assert found.to_numpy().ravel().tolist() == near([0.007, 0.002, 0.005, 0])
    with pytest.raises(ppr.InputError, match="twice"):
        ppr.read_profiles(path, {"L1": POWER, "L1 [kW]": POWER})
    with pytest.raises(ppr.InputError, match="Only powers are added"):
        ppr.read_profiles(path, {"L1": "wind", "L2": "wind"})


@pytest.mark.parametrize("late", [slice(None, 9), slice(-9, None)])
def test_rows_off_the_step_beyond_a_gap_are_not_lost(tmp_path, late):
    rows = ROWS[:9] + ROWS[14:-14] + ROWS[-9:]
    rows[late] = [row.replace(":00,", ":01,") for row in rows[late]]
    path = saved(tmp_path, "time,x", *rows)
    with pytest.raises(ppr.InputError, match="off the step"):
        ppr.read_series(path, fill="zero")
    assert_reads(saved(tmp_path, "time,x", *ROWS[:40], *rows[-9:]), TIMES[:40], end=TIMES[40])


@pytest.mark.parametrize(
    ("rest", "words"),
    [
        (["", "14.1.2031 02h00,2,ok"], "line 5 .* no time"),
        (["Tue 2031-01-14 02:00,2,ok"], "line 4 .* no time"),
        (['2031-01-14 02:00,2,"see', "2031-01-14 03:00,3,ok"], "line 4 opens a quote"),
        (["time,x [W],state", "2031-01-14 02:00,2000,ok"], "line 4 opens another table"),
    ],
)
def test_the_last_rows_are_not_lost_or_misread(tmp_path, rest, words):
    head = "time,x [kW],state"
    with pytest.raises(ppr.InputError, match=words):
        ppr.read_series(saved(tmp_path, head, f"{ROWS[0]},ok", f"{ROWS[1]},ok", *rest), "x")
    assert_reads(saved(tmp_path, head, ROWS[0], head, ROWS[1], "Note,new meter", ROWS[2]), TIMES[:3], "x")
