"""CSV and xlsx as people save and download them."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import near, seeded, solve_one_bus, values
from hypothesis import given
from hypothesis import strategies as st
from nets import one_bus

import pp_reserve as ppr

TIMES = pd.date_range("2026-06-13 23:00", periods=3, freq="h")
ROWS = ["2026-06-13 23:00,1234.5", "2026-06-14 00:00,-2", "2026-06-14 01:00,0.25"]
FORMS = {
    "plain": "time,Load\n" + "\n".join(ROWS),
    "german": "sep=;\r\nDatum;Load [kW]\r\n"
    "13.06.2026 23:00;1.234,5\r\n14.06.2026 00:00;-2\r\n14.06.2026 01:00;0,25\r\n",
    "american": 'Date,LOAD\n6/13/26 11:00 PM,"1,234.50"\n6/14/26 12:00 AM,(2)\n6/14/26 1:00 AM,.25',
    "titles": "Export of 2026-07-01\n\nSite:,north\ntime,Load\n,kW\n"
    + "\n\n".join(ROWS)
    + "\nTotal,1232.75\n(c) somebody, 2026",
    "from to": "MTU\tLoad\n13/06/2026 23:00 - 14/06/2026 00:00\t1 234,5\n"
    "14/06/2026 00:00 - 14/06/2026 01:00\t\u22122\n14/06/2026 01:00 - 14/06/2026 02:00\t0,25",
    "date and time": "Day;From;To;Load\n13.06.2026;23:00;24:00;1234,5\n"
    "13.06.2026;24:00;01:00;-2\n14.06.2026;01:00;02:00;0,25",
    "compact": "time,Load\n20260613:2300,1.2345e3\n20260614:0000,-2\n20260614:0100,0.25",
    "backwards": "time,Load,\n" + ",\n".join(ROWS[::-1]) + ",\n,,\n",
    "month names": "time|Load\n13-Jun-2026 23:00|1234.5\n14-Jun-2026|-2\n14-Jun-2026 01:00|0.25",
}


def written(folder, text, encoding="utf-8"):
    (folder / "file.csv").write_bytes(text.encode(encoding))
    return folder / "file.csv"


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_series(tmp_path, form):
    found = ppr.read_series(written(tmp_path, FORMS[form]), "load")
    assert found.index.equals(TIMES)
    assert found.tolist() == [1234.5, -2, 0.25]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_each_encoding(tmp_path, encoding):
    assert (
        ppr.read_series(written(tmp_path, "Zeit,Stra\xdfe €\n" + "\n".join(ROWS), encoding), "stra\xdfe €").sum()
        == 1232.75
    )


def test_a_header_in_another_code_page_asks_for_it(tmp_path):
    header = "\u041d\u0430\u0433\u0440\u0443\u0437\u043a\u0430"
    path = written(tmp_path, "\n".join([f"time,{header}", *ROWS]), "cp1251")
    with pytest.raises(ppr.InputError, match="Pass its encoding"):
        ppr.read_series(path, header)
    assert ppr.read_series(path, header, encoding="cp1251").sum() == 1232.75


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    page = book.create_sheet("data")
    for row in (
        ["Title"],
        [],
        [None, "time", "Load"],
        *([None, t - datetime.timedelta(milliseconds=2), v] for t, v in zip(TIMES, (1.234, "2,5", 3), strict=True)),
    ):
        page.append(row)
    book.save(tmp_path / "file.xlsx")
    assert ppr.read_series(tmp_path / "file.xlsx", "Load").to_dict() == dict(zip(TIMES, (1.234, 2.5, 3), strict=True))


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
def test_a_clock_change(tmp_path, day, hours):
    times = pd.date_range(day, periods=hours, freq="h", tz="Europe/Berlin")
    local = written(tmp_path, "von;Preis\n" + "\n".join(f"{t:%d.%m.%Y %H:%M};{k},5" for k, t in enumerate(times)))
    assert ppr.read_series(local, "Preis", "Europe/Berlin").index.equals(times)
    with pytest.warns(ppr.PlanWarning, match="Pass tz"):
        assert len(ppr.read_series(local, "Preis")) == hours
    offsets = written(tmp_path, pd.Series(1.0, times, name="Preis").to_csv())
    assert ppr.read_series(offsets, "Preis").index.equals(times.tz_convert("UTC"))


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (["01/02/2026 00:00,1", "01/02/2026 01:00,2"], "dayfirst"),
        (['2026-06-01 00:00,"1,234"', '2026-06-01 01:00,"2,345"'], "decimal="),
        ([*ROWS, "2026-06-14 03:00,1"], "line 5 leaves a gap"),
        ([*ROWS, ROWS[-1]], "line 5 repeats"),
        ([*ROWS, "2026-06-14 02:00,"], "line 5 .* is empty"),
        ([*ROWS, "2026-06-14 02:00,-"], "no number"),
        ([*ROWS, "2026-06-14 02:00,1,5"], "more cells than the header"),
        ([*ROWS, "2026-06-14 O2:00,1"], "line 5 .* no time"),
        (["2026-06-13 2Z:00,1", *ROWS], "line 2 .* no time"),
        ([*ROWS, "2026-06-31 02:00,1"], "no date"),
        (["a,1", "b,2"], "no column holds times"),
        (["46174,1", "46174.0416666667,2"], "Format the column as date"),
        ([], "no rows of data"),
    ],
)
def test_what_is_ambiguous_or_broken_names_its_cause(tmp_path, rows, words):
    with pytest.raises(ppr.InputError, match=words):
        ppr.read_series(written(tmp_path, "time,Load\n" + "\n".join(rows)), "Load")


def test_the_start_of_a_header_must_be_unique(tmp_path):
    path = written(tmp_path, "time,Load 1,Load 2\n2026-06-01 00:00,1,2")
    for column, words in (("Load", "several headers"), ("Laod 2", "'Load 2'")):
        with pytest.raises(ppr.InputError, match=words):
            ppr.read_series(path, column)


@seeded
@given(st.lists(st.integers(-(10**8), 10**8), min_size=2, max_size=9), st.sampled_from([";", "\t"]), st.booleans())
@pytest.mark.filterwarnings("ignore:.*code for a missing value")
def test_any_numbers_survive_either_convention(tmp_path_factory, cents, separator, german):
    texts = [f"{cent / 100:,.2f}".translate(str.maketrans(",.", ".,") if german else {}) for cent in cents]
    rows = [
        f"{time}{separator}{text}"
        for time, text in zip(pd.date_range("2026", periods=len(texts), freq="h"), texts, strict=True)
    ]
    path = written(tmp_path_factory.mktemp("numbers"), "\n".join([f"time{separator}x", *rows]))
    assert ppr.read_series(path, "x").tolist() == near(np.array(cents) / 100)


def test_units_are_converted_and_a_file_can_be_scheduled(tmp_path):
    path = written(
        tmp_path, "time,LOAD.0.P_KW,House.p_mw [kW],ext_grid.0.buy_price_per_mwh (ct/kWh)\n2026-06-01 00:00,500,250,8"
    )
    net = one_bus(load=[{}, {"name": "house"}], ext_grid={})
    assert solve_one_bus(net, path).cost == near(60)
    assert ppr.read_profiles(path, {"house": ["load.0.p_mw", "load.1.p_mw"]}).iloc[0].tolist() == [0.25, 0.25]
    with pytest.raises(ppr.InputError, match="header says kW"):
        ppr.read_profiles(path, {"house": "load.0.p_mw"}, unit="MW")


@pytest.mark.parametrize(
    ("header", "target", "value"),
    [
        ("Load in kW", "load.0.p_mw", 0.008),
        ("Load (in W)", "load.0.p_mw", 8e-6),
        ("Load kW", "load.0.p_mw", 0.008),
        ("Load/kW", "load.0.p_mw", 0.008),
        ("Feeder W", "load.0.p_mw", 8),
        ("PV 5 kW", "sgen.0.p_mw", 8),
        ("Tie.Buy Price Per Mwh", "ext_grid.0.buy_price_per_mwh", 8),
        ("Price per kWh", "ext_grid.0.buy_price_per_mwh", 8000),
        ("Price (cents per kWh)", "ext_grid.0.buy_price_per_mwh", 80),
        ("Price ct/kWh", "ext_grid.0.buy_price_per_mwh", 80),
        ("Price [EUR / kWh]", "ext_grid.0.buy_price_per_mwh", 8000),
    ],
)
def test_a_unit_counts_however_the_header_states_it(tmp_path, header, target, value):
    path = written(tmp_path, f"time,{header}\n2026-06-01 00:00,8")
    assert ppr.read_profiles(path, {header: target})[target].tolist() == near([value])


def test_headers_in_words_a_row_of_units_and_remarks(tmp_path):
    head = "time,House.P KW,wind,tie.buy_price_per_mwh,Remarks\n,-,-,$,\n"
    with pytest.warns(ppr.PlanWarning, match="hold text: .*Remarks"):
        found = ppr.read_profiles(written(tmp_path, head + "2026-06-01 00:00,500,\uff11,80,checked"))
    assert found.iloc[0].to_dict() == {"House.p_mw": 0.5, "wind": 1, "tie.buy_price_per_mwh": 80}
    with pytest.raises(ppr.InputError, match="no number"):
        ppr.read_profiles(written(tmp_path, "time,house.p_mw,wind\n2026-06-01 00:00,n/a,1"))


def test_a_profile_a_thousand_times_too_large_gets_a_warning(tmp_path):
    net, path = (
        one_bus(load={"p_mw": 0.01}, ext_grid={"cp1": 1}),
        written(tmp_path, "time,load.0.p_mw\n2026-06-01 00:00,8"),
    )
    with pytest.warns(ppr.PlanWarning, match="unit='kW'"):
        solve_one_bus(net, path)
    assert values(solve_one_bus(net, ppr.read_profiles(path, unit="kW")), "load") == [0.008]


def test_size_limits(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(2**29)
    with pytest.raises(ppr.InputError, match="limit of 256 MB"):
        ppr.read_series(tmp_path / "huge.csv", "x")
    year = pd.DataFrame({"load.0.p_mw": 1.0}, pd.date_range("2026", periods=365))
    with pytest.raises(ppr.InputError, match="beyond the limits"):
        ppr.schedule(one_bus(load={}, ext_grid={"cp1": 1}), year, step="1s")
