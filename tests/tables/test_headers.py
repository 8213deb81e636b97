"""What stands above the data: nothing, titles, units, or a header of several rows. As CSV and as xlsx."""

import re

import openpyxl
import pandas as pd
import pytest
from downloads import assert_reads, days, saved

import pp_reserve as ppr

TIMES = days("2031-01-14", step="15min")[:6]
POWER, PRICE = "load.0.p_mw", "ext_grid.0.buy_price_per_mwh"


def typed(cell):
    if re.fullmatch(r"\d{4}-\d\d-\d\d( \d\d:\d\d)?", cell):
        return pd.Timestamp(cell).to_pydatetime()
    return float(cell) if re.fullmatch(r"\d+", cell) else cell or None


@pytest.fixture(params=["csv", "xlsx"])
def table(request, tmp_path):
    """`row` is a format for the time `t` and its position `n`."""

    def write(head, row, foot=""):
        lines = [*head.splitlines(), *(row.format(t=t, n=n) for n, t in enumerate(TIMES)), *foot.splitlines()]
        if request.param == "csv":
            return saved(tmp_path, *lines)
        book = openpyxl.Workbook()
        for line in lines:
            book.active.append([typed(cell) for cell in line.split(";")])
        book.save(tmp_path / "file.xlsx")
        return tmp_path / "file.xlsx"

    return write


@pytest.mark.parametrize(
    ("head", "row", "column"),
    [
        ("", "{t:%F %R};{n}", None),
        ("", "{t:%d.%m.%Y;%R};{n}", "Value"),
        ("", "AB7;{t:%F;%R};{n};kWh;read", None),
        ("", "{t:%F %R};9;{n}", "Value 2"),
        ("", "{n};{t:%F %R}", 0),
        ("Export of the barn", "{t:%F %R};{n}", "Value"),
        ("Meter;42", "{t:%F;%R};{n}", "Value"),
        ("Start;2031-01-14\nEnd;2031-01-15", "{t:%F %R};{n}", "Value"),
        ("Start;2031-01-14\nEnd;2031-01-15", "AB;{t:%F %R};{n}", "Value"),
        ("2031-01-14;2031-01-15", "{t:%F;%R};{n}", "Value"),
    ],
)
def test_a_file_without_a_header_keeps_every_row(table, head, row, column):
    assert_reads(table(head, row), TIMES, column)


def test_a_first_row_without_a_value_is_no_header(table):
    with pytest.raises(ppr.InputError, match=r"line 1 .* holds 'n/a'"):
        ppr.read_series(table("2031-01-13 23:45;n/a", "{t:%F %R};{n}"))


def test_unix_times_and_step_numbers_need_no_header(tmp_path):
    times = TIMES.tz_localize("UTC")
    rows = [f"{time.timestamp():.0f},{nth}" for nth, time in enumerate(times)]
    assert_reads(saved(tmp_path, *rows), times)
    assert_reads(saved(tmp_path, "Logger 7", "epoch,x", *rows), times)
    assert ppr.read_series(saved(tmp_path, "0;5,5", "1;6,5", "2;4")).to_dict() == {0: 5.5, 1: 6.5, 2: 4}


@pytest.mark.parametrize(
    ("head", "row", "foot"),
    [
        ("From;2031-01-14\nTo;2031-01-15\n\nMeter;Date;Time;x", "42;{t:%F;%R};{n}", "Printed;2031-02-01"),
        ("From;2031-01-14 00:00\nTo;2031-01-14 01:15\nSite;Time;x", "AB;{t:%F %R};{n}", "Printed;2031-02-01 09:00"),
        ("From;To;Meter\n2031-01-14;2031-01-15;42\nDate;Time;x", "{t:%F;%R};{n}", ""),
        ("Created;Meter\n2031-02-01 09:00;42\n\nTime;x", "{t:%F %R};{n}", "Total;15"),
        ("Day;Total\n2031-01-14;15\n2031-01-15;0\n\nDate;Time;x", "{t:%F;%R};{n}", ""),
        ("Most;2031-01-14 01:15;5\nLeast;2031-01-14 00:00;0\nSite;Time;x", "AB;{t:%F %R};{n}", ""),
        ("2031-02-01\nTime;x", "{t:%F %R};{n}", "Printed on 2031-02-01"),
        ("01.02.2031;x", "{t:%d.%m.%Y %R};{n}", ""),
    ],
)
def test_dates_in_titles_and_footers_are_not_the_table(table, head, row, foot):
    assert_reads(table(head, row, foot), TIMES, "x")


@pytest.mark.parametrize(
    ("head", "column", "name"),
    [
        (";Yield;Total\n;Number;Number\nYYYY-MM-DD hh:mm;[Wh];[kW]", "Total", "Total [kW]"),
        (";Inverter 1;Inverter 2\n;Pac;Pac\n;Analog;Analog\nyyyy-MM-dd;kW;kW", "Inverter 2", "Inverter 2 Pac [kW]"),
        ("TOA5;mast;CR1;7\nTIMESTAMP;RECORD;Total\nTS;RN;kW\n;;Avg", "Total", "Total [kW]"),
        ("Time;Barn;\n;kvar;kW", "Barn [kW]", "Barn [kW]"),
        (";Barn;\nTime;Q (kvar);P (kW)", "Barn P", "P (kW)"),
        (";Barn;House\nTime;P (kW);P (kW)", "House", "House P (kW)"),
        ("Name;Barn;House\nUnit;W;kW\nTime;first;second", "House", "second"),
        (";W;kW\nTime;Barn;House", "House", "House"),
        ("Time;Barn;House\n;North (W);South (kW)", "House", "South (kW)"),
    ],
)
def test_a_header_of_several_rows(table, head, column, name):
    path = table(head, "{t:%F %R};9;{n}")
    assert_reads(path, TIMES, column)
    assert ppr.read_series(path, column).name == name
    assert ppr.read_profiles(path, {column: POWER}).iat[5, 0] == pytest.approx(0.005)


def test_names_that_look_like_units_stay_names(table):
    assert_reads(table("Date range;last week;all\nTime;A;B", "{t:%F %R};{n};9"), TIMES, "A")


@pytest.mark.parametrize("time", ["#VALUE!", "Monday 13th 23:45", "unknown"])
def test_a_first_row_with_a_bad_time_is_not_passed_over(table, time):
    with pytest.raises(ppr.InputError):
        ppr.read_series(table(f"Time;x\n{time};4", "{t:%F %R};{n}"), "x")


def test_a_longer_table_above_the_header_is_told(table):
    path = table("Day;Total\n" + "".join(f"2031-01-1{day};15\n" for day in range(4)) + "Date;Time;x", "{t:%F;%R};{n}")
    with pytest.warns(ppr.PlanWarning, match="lines 2, 3, 4 and 1 more .* left out"):
        assert_reads(path, TIMES)


def test_a_unit_in_a_footer(table):
    path = table("Time;P", "{t:%F %R};8", "P: output of the plant (W)")
    assert ppr.read_profiles(path, {"P": POWER}).iat[0, 0] == pytest.approx(8e-6)


def test_each_row_of_a_header_speaks_for_the_times(table):
    assert_reads(table("Interval end;x\nUTC;kW", "{t:%F %R};{n}"), (TIMES - TIMES.freq).tz_localize("UTC"))
    path = table(";;;;;Barn;House\nYear;Month;Day;Hour;Minute;P;P\n;;;;;W;kW", "{t:%Y;%m;%d;%H;%M};9;{n}")
    assert ppr.read_profiles(path, {"House": POWER}).iat[5, 0] == pytest.approx(0.005)


@pytest.mark.parametrize(
    ("title", "target", "value"),
    [
        ("Meter;From;Unité;Step\n42;2031-01-14;W;15", POWER, 8e-6),
        ("Unit: W", POWER, 8e-6),
        ("Unit;Watt", POWER, 8e-6),
        ("All values in W", POWER, 8e-6),
        ("Einheit;kWh", POWER, 0.032),
        ("Load curve (kW)\nTotal (kWh):;12", POWER, 0.008),
        ("Contract;36;kVA\nUnit;Wh", POWER, 32e-6),
        ("Power in kW\nPrices in ct/kWh", POWER, 0.008),
        ("Power in kW\nPrices in ct/kWh", PRICE, 80),
        ("Prices in ct/kWh", POWER, 8),
        ("With a levy of 2.05 ct/kWh", PRICE, 8),
        ("Farm in W Texas by J. Watt", POWER, 8),
    ],
)
def test_a_unit_above_the_header(table, title, target, value):
    path = table(f"{title}\nTime;a;x", "{t:%F %R};{n};8")
    assert ppr.read_profiles(path, {"x": target}).iat[0, 0] == pytest.approx(value)


def test_titles_with_two_units_are_asked_about(table):
    path = table("Power in kW\nEnergy in kWh\nTime;x", "{t:%F %R};8")
    with pytest.raises(ppr.InputError, match="several units: kW, kWh"):
        ppr.read_profiles(path, {"x": POWER})
    assert ppr.read_profiles(path, {"x": POWER}, unit="kWh").iat[0, 0] == pytest.approx(0.032)


@pytest.mark.parametrize(
    "head", ["Total (kWh);12\n\nTime;x", "Facing;W\nTime;x", "Time;x [A]", "Time;x\n;%", "Time;x (mW)"]
)
def test_a_unit_that_is_not_applied_is_told(tmp_path, head):
    path = saved(tmp_path, head, "2031-01-14 00:00;8")
    with pytest.warns(ppr.PlanWarning, match="is read as MW"):
        assert ppr.read_profiles(path, {"x": POWER}).iat[0, 0] == 8
    assert ppr.read_profiles(path, {"x": POWER}, unit="MW").iat[0, 0] == 8


@pytest.mark.parametrize(
    ("head", "row"), [("a;Unit;x;Unit", "{n};W;8;kW"), ("Unit;a;Unit;x", "W;{n};kW;8"), ("x;a;Unit", "8;{n};kW")]
)
def test_each_column_takes_its_own_column_of_units(table, head, row):
    path = table(f"Time;{head}", "{t:%F %R};" + row)
    assert ppr.read_profiles(path, {"x": POWER}).iat[0, 0] == pytest.approx(0.008)


@pytest.mark.parametrize("head", [["Unit: kW", "x"], ["x", "kW"], ["Barn", "x", "[kW]"]])
def test_a_unit_above_numbers_alone(tmp_path, head):
    assert ppr.read_profiles(saved(tmp_path, *head, "8.5", "7.5", "3"), {"x": POWER}).iat[0, 0] == pytest.approx(0.0085)
