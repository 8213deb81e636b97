"""Downloads in a study: its year, scaling and spreading, and pp-reserve inspect."""

import json
import tomllib

import pandapower as pp
import pandas as pd
import pytest
from helpers import checked, near
from nets import one_bus

import pp_reserve as ppr
from pp_reserve.cli import main
from pp_reserve.files.series_files import SeriesFiles

METER = "Interval end,Used (kWh)\n2032-02-29 00:30,5\n2032-02-29 01:00,10\n"
ENTRY = '[[profiles]]\nfile = "meter.csv"\ncolumns = { Used = "load.*.p_mw" }\n'


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    loads = [{"p_mw": 0.003, "q_mvar": 0.001}, {"p_mw": 0.002, "scaling": 0.5}, {"p_mw": 1, "in_service": False}]
    pp.to_json(one_bus(load=loads, sgen={}, ext_grid={"cp1": 100}), "net.json")
    (tmp_path / "meter.csv").write_text(METER)

    def write(text, **files):
        for name, content in files.items():
            (tmp_path / f"{name}.csv").write_text(content)
        (tmp_path / "study.toml").write_text('format_version = 1\nnet = "net.json"\n' + text)
        return tmp_path

    return write


@pytest.mark.parametrize(
    ("keys", "total", "first"),
    [
        ("spread = true", 0.02, 0.75),
        ("spread = [1, 4]\nscale = 2", 0.04, 0.2),
        ("spread = true\npeak = 0.1", 0.1, 0.75),
    ],
)
def test_a_meter_is_scaled_and_spread(study, keys, total, first):
    plan = checked(ppr.load_study(study(ENTRY + keys)).run())
    assert plan["ext_grid", "p_mw"][0].tolist() == near([total / 2, total])
    assert plan["load", "p_mw"].iat[1, 0] == near(first * total)
    assert plan["ext_grid", "q_mvar"].iat[1, 0] == near(first * total / 3)
    assert plan.times[0] == pd.Timestamp("2032-02-29")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("spread = [1]", "2 shares"),
        ("scale = 2\npeak = 1", "Keep one"),
        ("fill = 'mean'", "Set fill="),
        ("scale = 'a'", "a number"),
    ],
)
def test_bad_keys(study, keys, words):
    with pytest.raises(ppr.InputError, match=words):
        ppr.load_study(study(ENTRY + keys))


def test_a_bare_year_takes_the_dates_of_the_other_files(study):
    sun = '[[profiles]]\nfile = "sun.csv"\nunit = "kW"\ncolumns = { Value = "sgen.0.p_mw" }\n'
    folder = study(sun + ENTRY, sun="\n".join(f"{hour}.5" for hour in range(8760)))
    with pytest.warns(ppr.PlanWarning, match="no 29 February"):
        assert ppr.load_study(folder).profiles["sgen.0.p_mw"].tolist() == near([(58 * 24 + 0.5) / 1000])
    found = ppr.load_study(study('day = "2031-01-02"\n' + sun)).profiles["sgen.0.p_mw"]
    assert (found.index[0], found.iloc[0], len(found)) == (pd.Timestamp("2031-01-02"), near(0.0245), 24)


def test_the_report_says_what_was_filled_and_only_the_span_counts(study):
    rows = [
        f"{time},{'' if nth in (3, 30) else 1}" for nth, time in enumerate(pd.date_range("2031", periods=72, freq="h"))
    ]
    folder = study(ENTRY, meter="\n".join(["time,Used [kW]", *rows]))
    assert main(["run", ".", "--set", "day=2031-01-03"]) == 0
    assert main(["run", ".", "--set", "day=2031-01-02"]) == 2
    for _ in range(2):  # the second time, the file is remembered
        assert main(["run", ".", "--set", "day=2031-01-02", "--set", "profiles.0.fill=linear"]) == 0
        assert "1 of 24 steps are filled along a straight line: 2031-01-02 06:00" in (
            folder / "out/report.html"
        ).read_text("utf-8")
    with pytest.warns(ppr.PlanWarning):
        profiles = ppr.read_profiles("meter.csv", {"Used": "load.0.p_mw"}, fill="zero")
    assert "2 of 72 steps are filled" in checked(ppr.schedule(pp.from_json("net.json"), profiles))._repr_html_()


def test_a_header_in_utc_beside_a_file_with_no_zone(study):
    prices = '[[profiles]]\nfile = "prices.csv"\ncolumns = { x = "ext_grid.0.buy_price_per_mwh" }\n'
    text = "time (UTC),x\n2032-02-28 23:00,10\n2032-02-29 00:00,20\n"
    with pytest.warns(ppr.PlanWarning, match="taken to be on one clock"):
        assert ppr.load_study(study(ENTRY + "spread = true\n" + prices, prices=text)).run().cost == near(0.015 * 20)
    assert ppr.load_study(".", {"tz": "Europe/Berlin"}).run().cost == near(0.015 * 10)


def test_a_missing_price_file_brings_no_warning_that_import_is_free(study, capsys):
    pp.to_json(one_bus(load={}, ext_grid={}), "net.json")
    study('[[profiles]]\nfile = "gone.csv"\n')
    assert main(["check", "."]) == 2
    assert "Warning" not in capsys.readouterr().err


def test_the_entry_that_inspect_prints_runs(study, capsys):
    rows = [f"2031-01-14 0{hour}:00,{zone},{price + hour}" for hour in (0, 1) for zone, price in (("A", 3), ("B", 5))]
    study("", prices="\n".join(["Stamp (UTC),Zone,Price [ct/kWh]", *rows]))
    assert main(["inspect", "prices.csv", "--json"]) == 0
    assert tomllib.loads(json.loads(capsys.readouterr().out)["entry"])["profiles"][0]["where"] == {"Zone": "A"}
    assert main(["inspect", "prices.csv", "--set", "where.Zone=B", "--set", "tz=Europe/Paris"]) == 0
    shown, entry = capsys.readouterr().out.split("For study.toml:")
    for words in ("UTC, since the file says", "Step    1 h", "2031-01-14 01:00 to 2031-01-14 03:00", "ct/kWh   11"):
        assert words in shown
    assert checked(ppr.load_study(study(entry)).run()).cost == near(0.004 * (50 + 60))


def test_a_remedy_is_given_as_a_study_file_takes_it(study):
    text = "time,Zone,Used\n" + "".join(f"2031-01-14 0{hour}:00,{zone},1\n" for hour in (0, 1) for zone in "AB")
    with pytest.raises(ppr.InputError) as error:
        ppr.load_study(study(ENTRY, meter=text))
    remedy = error.value.problems[0].remedy.split("as in ")[1]
    assert len(ppr.load_study(study(ENTRY + remedy)).profiles["load.0.p_mw"]) == 2


def test_weather_comes_in_the_studys_zone_and_units(study):
    rows = [f"{time},{36 * (time.hour == 10)}" for time in pd.date_range("2031-07-01", periods=48, freq="h")]
    folder = study("", weather="\n".join(["time,wind (km/h)", *rows]))
    entry = {"file": "weather.csv", "tz": "UTC", "wind_speed": "wind"}
    wind = SeriesFiles({"tz": "Europe/Berlin"}, folder.joinpath).weather(entry)["wind_speed"]
    assert (wind.idxmax().hour, wind.max()) == (12, near(10))


def test_the_studys_day_is_the_same_for_a_file_in_another_zone(study):
    text = pd.DataFrame({"Used": range(96)}, pd.date_range("2031-07-01", periods=96, freq="h")).to_csv()
    folder = study(f'tz = "Europe/Berlin"\nday = "2031-07-02"\n{ENTRY}tz = "UTC"', meter=text)
    assert ppr.load_study(folder).profiles["load.0.p_mw"].tolist() == list(range(22, 46))
    with pytest.warns(ppr.PlanWarning, match="from 2031-10-26 02:00:00.01:00 its values are an hour off"):
        ppr.load_study(study(f'tz = "Europe/Berlin"\n{ENTRY}move_to = "2031-10-25"'))


def test_columns_are_added_and_then_spread(study):
    text = "time,Day [kW],Night [kW]\n2031-01-14 00:00,3,5\n2031-01-14 01:00,4,0\n"
    entry = '[[profiles]]\nfile = "meter.csv"\nspread = [1, 1]\ncolumns = { Day = "load.*.p_mw", Night = "%s" }'
    plan = checked(ppr.load_study(study(entry % "load.*.p_mw", meter=text)).run())
    assert plan["ext_grid", "p_mw"][0].tolist() == near([0.008, 0.004])
    with pytest.raises(ppr.InputError, match="spread in different ways"):
        ppr.load_study(study(entry % "load.0.p_mw"))
