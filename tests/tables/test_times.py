"""No time is shifted in silence: zones, stamps that end their interval, and clock changes."""

import pandas as pd
import pytest
from downloads import HOUR, assert_reads, days, listing, saved
from helpers import seeded
from hypothesis import given
from hypothesis import strategies as st

import pp_reserve as ppr

BERLIN, CHICAGO = "Europe/Berlin", "America/Chicago"
CHANGES = {BERLIN: ("2031-03-29", "2031-10-25"), CHICAGO: ("2031-03-08", "2031-11-01")}


def utc(time):
    return f"{time.tz_convert('UTC'):%Y-%m-%d %H:%M}"


def since_midnight(time):
    return (time - time.normalize()) // HOUR


# A header, and how a row states the hour that starts at a time.
WAYS = {
    "UTC beside local": ("begin_utc,begin_local,x", lambda t: f"{utc(t)},{t:%Y-%m-%d %H:%M}"),
    "local beside UTC": ("Local,Time (UTC),x", lambda t: f"{t:%Y-%m-%d %H:%M},{utc(t)}"),
    "ends in UTC": ("Day,UTC Time at End of Hour,x", lambda t: f"{t:%Y-%m-%d},{utc(t + HOUR)}"),
    "end before start": ("INTERVALENDTIME_GMT,INTERVALSTARTTIME_GMT,x", lambda t: f"{utc(t + HOUR)},{utc(t)}"),
    "offset in the header": ("Time (UTC+02:00),x", lambda t: f"{t.tz_convert('+02:00'):%Y-%m-%d %H:%M}"),
    "zone in a title": ("All times are in UTC\ntime,x", utc),
    "region in the header": ("time (Asia/Tokyo),x", lambda t: f"{t.tz_convert('Asia/Tokyo'):%Y-%m-%d %H:%M}"),
    "a column of zones": ("Stamp,Time Zone,x", lambda t: f"{t:%Y-%m-%d %H:%M},{t:%Z}"),
    "zones in the cells": ("Stamp,x", lambda t: f"{t:%Y-%m-%d %H:%M %Z}"),
    "ends on the old clock": ("Hour Ending,x", lambda t: f"{t:%Y-%m-%d} {t.hour + 1:02}:00" + " DST" * t.fold),
    "ends on the new clock": ("Interval End,x", lambda t: f"{t + HOUR:%Y-%m-%d %H:%M}"),
    "24:00": ("Date,Time,x", lambda t: f"{t:%Y-%m-%d},{t.hour + 1:02}:00"),
    "hours of the clock": ("Date,HE,x", lambda t: f"{t:%Y-%m-%d},{t.hour + 1:02}" + "X" * t.fold),
    "hours since midnight": ("Date,Hour,x", lambda t: f"{t:%Y%m%d},{since_midnight(t) + 1}"),
    "hour 25 at night": ("Date,Hour,x", lambda t: f"{t:%Y-%m-%d},{25 if t.fold else t.hour + 1}"),
    "hours from 0": ("Date,Hour,x", lambda t: f"{t:%Y-%m-%d},{t.hour}"),
    "ranges of hours": ("Date,Hours,x", lambda t: f"{t:%d.%m.%Y},{t.hour:02}\xa0-\xa0{(t.hour + 1) % 24:02}"),
    "ranges in the stamp": ("Period,x", lambda t: f"{t:%Y-%m-%d %H:%M}-{t.hour + 1:02}:00"),
    "date parts": ("YEAR,MO,DY,HR,x", lambda t: f"{t.year},{t.month},{t.day},{t.hour}"),
    "published once": ("Published,Time,x", lambda t: f"2031-01-01 12:00,{t:%Y-%m-%d %H:%M}"),
    "GMT run together": ("Interval,GMTIntervalEnd,x", lambda t: f"{t + HOUR:%F %R},{utc(t + HOUR)}"),
    "a title for each column": (
        "# Units: time in UTC; local_time in Asia/Tokyo\ntime,local_time,x",
        lambda t: f"{utc(t)},{t:%F %R}",
    ),
    "a title without a verb": ("# All times UTC\ntime,x", utc),
    "a title's own time": ("Export date 2031-01-01 12:00 UTC for the west\ntime,x", lambda t: f"{t:%F %R}"),
    "an offset above": ("latitude,utc_offset_seconds\n50,7200\ntime,x", lambda t: f"{t.tz_convert('+02:00'):%FT%R}"),
    "digits alone": ("Station,MESS_DATUM_UTC,x", lambda t: f"44,{t.tz_convert('UTC'):%Y%m%d%H}"),
    "a German end": ("Intervallende,x", lambda t: f"{t + HOUR:%d.%m.%Y %R}"),
    "Unix time": ("timestamp,x", lambda t: int(t.timestamp())),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(("tz", "season"), [(BERLIN, 0), (BERLIN, 1), (CHICAGO, 0), (CHICAGO, 1)])
def test_each_way_to_state_an_hour_across_a_clock_change(tmp_path, way, tz, season):
    times = days(CHANGES[tz][season], 3, tz)
    header, row = WAYS[way]
    assert_reads(listing(tmp_path, header, times, row), times, "x", tz=tz)


@seeded
@given(st.sampled_from(sorted(WAYS)), st.dates(pd.Timestamp("2030").date(), pd.Timestamp("2033").date()), st.booleans())
def test_any_days_in_either_order(tmp_path_factory, way, first, backwards):
    times = days(first, 2, CHICAGO)
    header, row = WAYS[way]
    rows = [f"{row(time)},{nth}" for nth, time in enumerate(times)]
    assert_reads(
        saved(tmp_path_factory.mktemp("days"), header, *rows[:: -1 if backwards else 1]), times, "x", tz=CHICAGO
    )


@pytest.mark.parametrize("first", CHANGES[BERLIN])
@pytest.mark.parametrize(("step", "per_hour"), [("30min", 2), ("15min", 4)])
def test_numbered_periods(tmp_path, first, step, per_hour):
    times = days(first, 3, BERLIN, step)
    path = listing(tmp_path, "Date,Period,x", times, lambda t: f"{t:%F},{(t - t.normalize()) * per_hour // HOUR + 1}")
    assert_reads(path, times, tz=BERLIN)
    with pytest.raises(ppr.InputError, match=r"has 2[35] hours.*Pass tz"):
        ppr.read_series(path)


@pytest.mark.parametrize(("step", "start"), [("5min", "00:00"), ("h", "00:00"), ("30min", "04:00")])
def test_stamps_that_could_end_their_interval_are_asked_about(tmp_path, step, start):
    times = days(f"2031-01-14 {start}", step=step)
    ends = times + (times[1] - times[0])
    path = listing(tmp_path, "Stamp,x", ends, str)
    with pytest.raises(ppr.InputError, match="stamps='end' or stamps='start'"):
        ppr.read_series(path)
    assert_reads(path, times, stamps="end")
    assert_reads(path, ends, stamps="start")


def test_hours_with_neither_0_nor_24_are_asked_about(tmp_path):
    times = days("2031-01-14")[8:12]
    path = listing(tmp_path, "Date,Hour,x", times, lambda t: f"{t:%F},{t.hour + 1}")
    with pytest.raises(ppr.InputError, match="neither a 0 nor a 24"):
        ppr.read_series(path)
    assert_reads(path, times, stamps="end")
    assert_reads(path, times + HOUR, stamps="start")


def test_stamps_inside_their_hour(tmp_path):
    times = days("2031-01-14")
    assert_reads(listing(tmp_path, "time,x", times, lambda t: f"{t:%Y%m%d:%H}10"), times, stamps="inside")


def test_a_day_that_ends_with_midnight_under_its_own_date(tmp_path):
    times = days("2031-01-14", 2, step="15min")
    assert_reads(listing(tmp_path, "Date,Time,x", times, lambda t: f"{t:%F},{t + HOUR / 4:%H:%M}"), times)


def test_two_unnamed_columns_of_times(tmp_path):
    times = days("2031-01-14")
    path = listing(tmp_path, "a,b,x", times, lambda t: f"{t + 5 * HOUR},{t}")
    with pytest.warns(ppr.PlanWarning, match="taken from 'a', though 'b'"):
        ppr.read_series(path)
    assert_reads(path, times, time="b")
    assert_reads(path, times.tz_localize("America/New_York"), time="a", file_tz="UTC", tz="America/New_York")
    with pytest.raises(ppr.InputError, match="Set time to one of: a, b"):
        ppr.read_series(path, time="x")


@pytest.mark.parametrize("header", ["Period (CET/CEST)", "Period (CET)", "Period"])
def test_an_empty_row_for_the_skipped_hour(tmp_path, header):
    rows = [f"30.03.2031 0{h}:00 - 30.03.2031 0{h + 1}:00,{value},EUR" for h, value in enumerate([0, 1, "", 2, 3])]
    assert_reads(saved(tmp_path, f"{header},x,Currency,Zone", *rows), days("2031-03-30", tz=BERLIN)[:4], tz=BERLIN)


def test_a_zone_named_only_in_the_repeated_hour(tmp_path):
    times = days("2031-10-26", tz=BERLIN)
    path = listing(tmp_path, "MTU (CET/CEST),x", times, lambda t: f"{t:%d/%m/%Y %H:%M}" + f" ({t:%Z})" * (t.hour == 2))
    assert_reads(path, times)


def test_a_file_that_ignores_summer_time_is_refused_for_any_span(tmp_path):
    times = days("2031-03-29", 4, "+01:00")
    path = listing(tmp_path, "time,x", times, lambda t: f"{t:%F %R}")
    with pytest.raises(ppr.InputError, match=r"skip this time.*'UTC' or file_tz='\+01:00'"):
        ppr.read_series(path, tz=BERLIN, start="2031-04-01")
    assert_reads(path, times, tz=BERLIN, file_tz="+01:00")
    assert_reads(listing(tmp_path, "time (CET),x", times, lambda t: f"{t:%F %R}"), times, tz=BERLIN)


def test_a_missing_repeated_hour_is_heard_of_in_any_span(tmp_path):
    path = listing(tmp_path, "time,x", days("2031-10-23", 5), str)
    with pytest.raises(ppr.InputError, match="clocks go back"):
        ppr.read_series(path, tz=BERLIN)
    with pytest.warns(ppr.PlanWarning, match="may ignore summer time"):
        ppr.read_series(path, tz=BERLIN, end="2031-10-24")


@pytest.mark.parametrize(("name", "tz", "taken"), [("EST", "America/New_York", "-05:00"), ("CET", BERLIN, BERLIN)])
def test_standard_time_named_over_summer_dates_warns(tmp_path, name, tz, taken):
    path = listing(tmp_path, f"time ({name}),x", days("2031-07-14"), str)
    with pytest.warns(ppr.PlanWarning, match=f"marked {name}"):
        assert_reads(path, days("2031-07-14", tz=taken), tz=tz)
    assert_reads(path, days("2031-07-14", tz=tz), file_tz=tz)


def test_a_name_that_several_zones_share(tmp_path):
    path = listing(tmp_path, "time (CST),x", days("2031-01-14"), str)
    for tz in (CHICAGO, "Asia/Shanghai", None):
        assert_reads(path, days("2031-01-14", tz=tz), tz=tz)
    with pytest.raises(ppr.InputError, match="several zones"):
        ppr.read_series(path, tz=BERLIN)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Date,Delivery Hour,Delivery Interval,x", lambda t: f"{t:%F},{t.hour + 1},{t.minute // 15 + 1}"),
        ("日付,コード,x", lambda t: f"{t:%F},{4 * t.hour + t.minute // 15 + 1}"),
        ("Date,Time,x", lambda t: f"{t:%F}" * (t == t.normalize()) + f",{t:%R}"),
        ("Year,m,d,Time,x", lambda t: f"{t:%Y,%m,%d,%R}"),
        ("H,Date,Time,x\nH,Date,String,$", lambda t: f"D,{t:%F,%R}"),
    ],
)
def test_more_ways_to_state_a_quarter_hour(tmp_path, header, row):
    times = days("2031-01-14", 2, step="15min")
    assert_reads(listing(tmp_path, header, times, row), times, "x")


@pytest.mark.parametrize("tz", CHANGES)
@pytest.mark.parametrize(("header", "lag"), [("Start", 0), ("End", HOUR / 4)])
def test_the_repeated_hour_sorted_by_the_clock(tmp_path, tz, header, lag):
    times = days(CHANGES[tz][1], 2, tz, "15min")
    rows = sorted((f"{time + pd.Timedelta(lag):%F %R}", nth) for nth, time in enumerate(times))
    rows = [f"{clock},{nth}" for clock, nth in rows]
    assert_reads(saved(tmp_path, f"{header},x", *rows), times, tz=tz)
    with pytest.raises(ppr.InputError, match="keep both rows and pass tz"):
        ppr.read_series(tmp_path / "file.csv")
    with pytest.warns(ppr.PlanWarning, match="the lower row is taken as the earlier"):
        assert_reads(saved(tmp_path, f"{header},x", *rows[::-1]), times, tz=tz)


def test_a_file_that_opens_in_the_second_of_the_repeated_hours(tmp_path):
    times = days("2031-10-26", 1, BERLIN, "15min")[13:]
    assert_reads(listing(tmp_path, "time,x", times, lambda t: f"{t:%F %R}"), times, tz=BERLIN)


def test_zeros_that_pad_the_skipped_hour(tmp_path):
    def meter(night):
        return saved(
            tmp_path, "time,x", *(f"{t},{0 if t.hour == 2 else night}" for t in days("2031-03-30", step="30min"))
        )

    with pytest.warns(ppr.PlanWarning, match="zeros from line 6 are left out"):
        assert ppr.read_series(meter(5), tz=BERLIN).tolist() == [5] * 46
    with pytest.raises(ppr.InputError, match="skip this time"):  # a PV plant's night shows nothing
        ppr.read_series(meter(0), tz=BERLIN)


@pytest.mark.parametrize("header", ["time,local_time", "start,local start", "begin,Ortszeit", "a,b"])
def test_a_second_clock_one_step_ahead_is_not_taken_for_the_ends(tmp_path, header):
    times = days("2031-01-14")
    with pytest.warns(ppr.PlanWarning, match="has other ones"):
        ppr.read_series(listing(tmp_path, f"{header},x", times, lambda t: f"{t},{t + HOUR}"), tz=BERLIN)
    assert_reads(listing(tmp_path, "time,until,x", times, lambda t: f"{t},{t + HOUR}"), times)
