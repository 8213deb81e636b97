"""Made-up files, in the layouts that publishers use."""

import numpy as np
import pandas as pd

import pp_reserve as ppr

HOUR = pd.Timedelta(hours=1)


def saved(folder, *lines, name="file.csv"):
    (folder / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
    return folder / name


def days(first, count=1, tz=None, step="h"):
    start = pd.Timestamp(first)
    return pd.date_range(start, start + pd.Timedelta(days=count), freq=step, tz=tz, inclusive="left")


def listing(folder, header, times, row):
    """Each time's value is its position. `row` writes the cells before it."""
    return saved(folder, header, *(f"{row(time)},{nth}" for nth, time in enumerate(times)))


def assert_reads(path, times, column=None, **keys):
    found = ppr.read_series(path, column, **keys)
    assert found.index.tolist() == times.tolist()
    assert found.tolist() == np.arange(len(times)).tolist()


def epw(folder, ghi=lambda nth: nth % 900):
    head = ["LOCATION,Nowhere,-,XXX,made up,0,50.0,8.0,1.0,100.0", "DESIGN CONDITIONS,0", "TYPICAL/EXTREME PERIODS,0"]
    head += ["GROUND TEMPERATURES,0", "HOLIDAYS/DAYLIGHT SAVINGS,No,0,0,0", 'COMMENTS 1,"a, b"', "COMMENTS 2,"]
    rows = [
        f"{1980 + t.month},{t.month},{t.day},{t.hour + 1},60,?,9.5,1,80,100000,0,0,300,{ghi(nth)},0,0,0,0,0,0,90,4.5"
        + ",0" * 13
        for nth, t in enumerate(days("2001", 365))
    ]
    return saved(folder, *head, "DATA PERIODS,1,1,Data,Sunday, 1/ 1,12/31", *rows, name="site.epw")
