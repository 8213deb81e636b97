"""Typical years, bare columns, a row for each zone or day, and formats of their own."""

import numpy as np
import pandas as pd
import pytest
from downloads import assert_reads, days, epw, listing, saved
from helpers import near

import pp_reserve as ppr

YEAR = days("2001", 365)
YEARLESS = {
    "month, day, hour": ("Site:,north\nMonth,Day,Hour,x", lambda t: f"{t.month},{t.day},{t.hour}"),
    "month names": ("Time stamp,x", lambda t: f'"{t:%b} {t.day}, {t:%I:%M %p}"'),
    "ends": ("Date/Time,x", lambda t: f" {t:%m/%d}  {t.hour + 1:02}:00:00"),
    "mixed years": ("time,x", lambda t: f"{2004 + t.month * 5 % 7}{t:%m%d:%H%M}"),
    "TMY3": (
        '1,"NOWHERE",XX,-5.0,36,-80,273\nDate (MM/DD/YYYY),Time (HH:MM),x',
        lambda t: f"{t:%m/%d}/{1990 - t.month},{t.hour + 1:02}:00",
    ),
}


@pytest.mark.parametrize("form", YEARLESS)
def test_a_year_without_one_is_laid_onto_any(tmp_path, form):
    header, row = YEARLESS[form]
    path = listing(tmp_path, header, YEAR, row)
    assert_reads(path, days("2031", 365), year=2031)


def test_the_stand_in_year_and_a_leap_day_are_told(tmp_path):
    path = listing(tmp_path, YEARLESS["mixed years"][0], YEAR, YEARLESS["mixed years"][1])
    with pytest.warns(ppr.PlanWarning, match="laid onto 2001"):
        assert_reads(path, YEAR)
    with pytest.warns(ppr.PlanWarning, match="no 29 February"):
        found = ppr.read_series(path, year=2032)
    assert found["2032-02-29"].tolist() == found["2032-02-28"].tolist()
    assert (found["2032-03-01 00:00"], len(found)) == (59 * 24, 8784)
    assert ppr.read_series(path, start="2030-12-31 23:00", end="2031-01-01 01:00").tolist() == [8759, 0]


def test_a_leap_year_loses_its_day_in_a_plain_one(tmp_path):
    found = ppr.read_series(listing(tmp_path, "time,x", days("2028", 366), str), year=2031)
    assert (found["2031-03-01 00:00"], len(found)) == (60 * 24, 8760)


def test_what_cannot_be_laid_onto_a_year(tmp_path):
    with pytest.raises(ppr.InputError, match="more than a year"):
        ppr.read_series(listing(tmp_path, "time,x", days("2029", 400, step="D"), str), year=2031)
    with pytest.raises(ppr.InputError, match="no value for 2031-05-01"):
        ppr.read_series(
            listing(tmp_path, "time,x", days("2029", 9), str), year=2031, start="2031-05-01", end="2031-05-02"
        )
    with pytest.raises(ppr.InputError, match="3 steps are no year"):
        ppr.read_series(saved(tmp_path, "1.5", "2", "3"), year=2031)


@pytest.mark.parametrize(("count", "head", "mark"), [(8760, [], "."), (8760, ["Load (kW)"], ","), (35040, [], ",")])
def test_a_bare_column(tmp_path, count, head, mark):
    path = saved(tmp_path, *head, *(f"{nth % 1000}{mark}5" for nth in range(7, count + 7)))
    assert ppr.read_series(path, 0).tolist() == (np.arange(7, count + 7) % 1000 + 0.5).tolist()
    # The values keep to standard time: noon in July is 13:00 on the clock.
    found = ppr.read_series(path, year=2031, tz="Europe/Berlin")
    assert found["2031-07-01 13:00"] == ((181 * 24 + 12) * count // 8760 + 7) % 1000 + 0.5


def test_a_blank_line_in_a_bare_column_is_a_gap(tmp_path):
    path = saved(tmp_path, "5.5", "6.5", "", "8.5", "9.5")
    with pytest.raises(ppr.InputError, match="line 4 leaves a gap"):
        ppr.read_series(path)


def test_a_row_for_each_zone(tmp_path):
    times = days("2031-01-14")
    rows = [
        f"{t},{zone},{code},{nth + code - 7}" for nth, t in enumerate(times) for zone, code in (("N.Y.", 7), ("UP", 9))
    ]
    path = saved(tmp_path, "Stamp,Region,Code,Price ($/MWHr)", *rows)
    with pytest.raises(ppr.InputError, match=r'told apart by Region \(N.Y., UP\).*where=\{"Region": "N.Y."\}'):
        ppr.read_series(path, "Price")
    assert_reads(path, times, "Price", where={"Region": "n.y."})
    assert ppr.read_profiles(path, {"Price": "tie.buy_price_per_mwh"}, where={"Code": 9}).iat[0, 0] == 2
    with pytest.raises(ppr.InputError, match="nearest name is 'UP'"):
        ppr.read_series(path, "Price", where={"Region": "UPP"})


@pytest.mark.parametrize(
    "slot",
    [
        lambda nth: f"{nth // 2:02}:{nth % 2 * 30:02}",
        lambda nth: f"{(nth + 1) // 2 % 24}:{(nth + 1) % 2 * 30:02}",
        lambda nth: f"{nth // 2:02}:{nth % 2 * 30:02} - {(nth + 1) // 2:02}:{(nth + 1) % 2 * 30:02}",
        lambda nth: f"Period {nth + 1}",
    ],
)
def test_a_row_for_each_day(tmp_path, slot):
    rows = [f"77,2031-01-{14 + day},{','.join(str(48 * day + nth) for nth in range(48))},999" for day in (0, 1)]
    header = f"Meter,Date,{','.join(map(slot, range(48)))},Total"
    path = saved(tmp_path, "Use in kWh", header, rows[0], header, rows[1])
    assert_reads(path, days("2031-01-14", 2, step="30min"))
    assert ppr.read_profiles(path, {"Value": "load.0.p_mw"}).iat[3, 0] == near(0.006)


@pytest.mark.parametrize("first", ["2031-03-29", "2031-10-25"])
def test_a_row_for_each_day_across_a_clock_change(tmp_path, first):
    times = days(first, 3, "Europe/Berlin")
    rows = [f"{day},{','.join(map(str, own))}" for day, own in pd.Series(range(len(times))).groupby(times.date)]
    path = saved(tmp_path, "Date," + ",".join(f"H{nth}" for nth in range(1, 26)), *rows)
    assert_reads(path, times, tz="Europe/Berlin")


def test_a_sites_own_zone_is_converted(tmp_path):
    head = "Source,Latitude,Time Zone\nmade up,40,-7\nYear,Month,Day,Hour,Minute,x"
    path = listing(tmp_path, head, days("2031-07-14", step="30min"), lambda t: f"{t:%Y,%m,%d,%H,%M}")
    assert_reads(path, days("2031-07-14", step="30min"))
    assert_reads(path, days("2031-07-14 01:00", 1, "America/Denver", "30min"), tz="America/Denver")


def test_epw(tmp_path):
    path = epw(tmp_path, lambda nth: 9999 if nth == 5000 else nth % 900)
    found = ppr.read_series(path, "Global Horizontal", "UTC", start="2031-01-01", end="2031-01-02")
    assert found.tolist() == list(range(1, 25))
    with pytest.raises(ppr.InputError, match=r"line 5009 .* holds 'missing'"):
        ppr.read_series(path, "ghi", year=2031)


def test_nem12(tmp_path):
    def day(date, count, value, quality="A"):
        return f"300,{date},{','.join([value] * count)},{quality},,,20310101000000,"

    path = saved(
        tmp_path,
        "100,NEM12,203101010000,A,B",
        *("200,NMI1,E1B1,1,E1,N1,7,kWh,30,", day(20310114, 48, ".6")),
        *("200,NMI1,E1B1,1,E1,N1,7,kWh,15,", day(20310115, 96, ".5")),
        *("200,NMI1,E1B1,2,B1,N1,7,kWh,15,", day(20310115, 96, "0", "V"), "400,1,4,N,,", "400,5,96,A,,", "900"),
    )
    with pytest.warns(ppr.PlanWarning, match="split evenly"):
        found = ppr.read_profiles(path, {"E1": "load.0.p_mw"}, tz="Australia/Sydney").iloc[:, 0]
    assert found.tolist() == near([0.0012] * 96 + [0.002] * 96)
    assert found.index[0] == pd.Timestamp("2031-01-14 00:00+10:00")
    with pytest.warns(ppr.PlanWarning), pytest.raises(ppr.InputError, match=r"is empty, and 3 more"):
        ppr.read_series(path, "B1", start="2031-01-15")


def test_the_newest_day_first_across_a_clock_change(tmp_path):
    times = days("2031-10-23", 6, "Europe/Berlin")
    rows = [f"{day},{','.join(map(str, own))}" for day, own in pd.Series(range(len(times))).groupby(times.date)]
    path = saved(tmp_path, "Date," + ",".join(f"Hour {nth}" for nth in range(1, 26)), *rows[::-1])
    assert_reads(path, times, tz="Europe/Berlin")


def test_one_day_that_its_title_names(tmp_path):
    head = ["Prices", "01/14/2031", "All hours-ending are Eastern Standard Time (EST)"]
    rows = [f"{node},{','.join(map(str, range(first, first + 24)))}" for node, first in (("A", 50), ("B", 0))]
    path = saved(tmp_path, *head, "Node," + ",".join(f"HE {nth}" for nth in range(1, 25)), *rows)
    assert_reads(path, days("2031-01-14", tz="-05:00"), where={"Node": "B"})


def test_a_code_for_missing_values_that_a_title_declares(tmp_path):
    path = saved(
        tmp_path, "The value for missing data: -999", "time,x", "2031-01-14 00:00,1", "2031-01-14 01:00,-999.0"
    )
    with pytest.raises(ppr.InputError, match="'missing'"):
        ppr.read_series(path)


def test_part_of_a_typical_year_whose_later_month_is_older(tmp_path):
    path = saved(tmp_path, "time,x", "20190131:2200,0", "20190131:2300,1", "20080201:0000,2", "20080201:0100,3")
    assert_reads(path, days("2031-01-31 22:00")[:4], year=2031)


def test_a_nem12_channel_goes_on_under_a_new_meter(tmp_path):
    def meters(*units):
        lines = [
            f"200,NMI1,E1,1,E1,N1,{nth},{unit},30,\n300,2031011{nth},{f'{value},' * 48}A,,,20310101000000,"
            for nth, (unit, value) in enumerate(units)
        ]
        return ppr.read_profiles(saved(tmp_path, "100,NEM12,203101010000,A,B", *lines, "900"), {"E1": "load.0.p_mw"})

    assert meters(("KWH", 1), ("kWh", 1)).iloc[:, 0].tolist() == near([0.002] * 96)
    with pytest.warns(ppr.PlanWarning, match="from line 4, E1 is in Wh, which is converted to kWh"):
        assert meters(("kWh", 1), ("Wh", 1000)).iloc[:, 0].tolist() == near([0.002] * 96)


def test_an_epw_from_pvgis_is_in_utc_unless_its_sun_says_otherwise(tmp_path):
    def noon_in_utc(longitude, zone, brightest):
        path = epw(tmp_path, lambda nth: 500 * (nth % 24 == brightest))
        location = f"LOCATION,unknown,-,unknown,ECMWF/ERA,unknown,45,{longitude},{zone},250"
        saved(tmp_path, location, *path.read_text().splitlines()[1:56], name=path.name)
        return ppr.read_series(path, "ghi", "UTC").idxmax().hour

    assert (noon_in_utc(8, 1, 11), noon_in_utc(120, 8, 4), noon_in_utc(-75, -5, 17)) == (11, 4, 17)
    with pytest.warns(ppr.PlanWarning, match=r"read as \+08:00"):
        assert noon_in_utc(120, 8, 12) == 4
