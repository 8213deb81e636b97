"""Meter files that are easily misread: each is read rightly, or says what is in doubt."""

import pandapower as pp
import pandas as pd
import pytest
from downloads import saved
from helpers import near
from nets import one_bus

import pp_reserve as ppr

POWER = "load.0.p_mw"


def meter(folder, head, *cells):
    rows = [f"2031-07-14 10:{15 * nth:02},{own}" for nth, own in enumerate(cells)]
    return saved(folder, *head.splitlines(), *rows)


def load_mw(path, column="Load", **keys):
    return ppr.read_profiles(path, {column: POWER}, **keys)[POWER].tolist()


@pytest.mark.parametrize("head", ["L1 [kW],L2,L3", "L1,L2,L3 kW", "L1,L2,L3\n,kW,,"])
def test_columns_that_are_added_all_need_a_unit(tmp_path, head):
    path, columns = meter(tmp_path, f"Time,{head}", "100,100,100"), dict.fromkeys(("L1", "L2", "L3"), POWER)
    with pytest.raises(ppr.InputError, match=r"none is found for .*L2.*unit='kW'"):
        ppr.read_profiles(path, columns)
    assert ppr.read_profiles(path, columns, unit="kW").iat[0, 0] == near(0.3)


@pytest.mark.parametrize(
    ("head", "columns", "unit", "factor"),
    [
        ("L1 [kW],L2", {"L1": POWER, "L2": "load.1.p_mw"}, "kW", 1e-3),
        ("L1,L2\n,kW,", {"L2": POWER}, "kW", 1e-3),
        ("L1 [kW],L2", {"L2": "load.0.q_mvar"}, "kvar", 1e-3),
        ("L1 [ct/kWh],L2", {"L2": "ext_grid.0.sell_price_per_mwh"}, "ct/kWh", 10),
    ],
)
def test_a_bare_column_beside_one_with_a_unit_is_told(tmp_path, head, columns, unit, factor):
    path = meter(tmp_path, f"Time,{head}", "100,50")
    with pytest.warns(ppr.PlanWarning, match=r"L2: no unit is found.*L1.*Pass the unit"):
        assert ppr.read_profiles(path, columns).iat[0, -1] == 50
    assert ppr.read_profiles(path, columns, unit=unit).iat[0, -1] == near(50 * factor)


@pytest.mark.parametrize("head", ["L1 [MW],L2", "Price [ct/kWh],L2", "L1 [kW],L2 [MW]", "Wind [m/s],L2"])
def test_other_units_beside_a_column_raise_no_doubt(tmp_path, head):
    assert load_mw(meter(tmp_path, f"Time,{head}", "100,50"), "L2") == [50]


@pytest.mark.parametrize("place", ["Time,Load ({})", "Time,Load {}", "Time,Load\n,{}", "Values in {}\nTime,Load"])
def test_an_energy_however_it_is_spelled(tmp_path, place):
    for unit in ("kW h", "kW·h", "kW-h", "kW-hr", "kWhr", "KWHrs", "kW hours", "kWh/15min", "kWh / 15 minutes"):
        assert load_mw(meter(tmp_path, place.format(unit), 75, 50)) == near([0.3, 0.2]), unit
    assert load_mw(meter(tmp_path, place.format("kWh/h"), 300, 200)) == near([0.3, 0.2])


@pytest.mark.parametrize(
    ("head", "cell", "column"),
    [
        ("Time,Load W", "8", "Load"),
        ("Time,Barn W", "300000", "Barn"),
        ("Time,Load Watts", "8", "Load"),
        ("Time,Load kWh/day", "8", "Load"),
        ("Time,Load (kWel)", "8", "Load"),
        ("", "0.3,W", "Value"),
    ],
)
def test_what_may_be_a_unit_is_told(tmp_path, head, cell, column):
    path, value = meter(tmp_path, head, cell, cell), float(cell.removesuffix(",W"))
    with pytest.warns(ppr.PlanWarning, match="read as MW, though the file mentions"):
        assert load_mw(path, column) == [value] * 2
    assert load_mw(path, column, unit="W") == near([value / 1e6] * 2)


def test_directions_and_flags_are_no_units(tmp_path):
    assert load_mw(meter(tmp_path, "Time,Load E,Load W", "200,300"), "Load W") == [300]
    assert load_mw(meter(tmp_path, "Time,Load of the 5 kW pump", "0.004")) == [0.004]
    assert load_mw(meter(tmp_path, "Values in kW", "300,W", "200,W"), "Value") == near([0.3, 0.2])
    assert load_mw(meter(tmp_path, "", "0.3,A", "0.2,V"), "Value") == [0.3, 0.2]


@pytest.mark.parametrize(
    ("title", "utc_hour"),
    [
        ("latitude,longitude,timezone\n53.5,10.0,UTC\n", 10),
        ("Site,TZ\nBarn,America/New_York", 14),
        ("Site,Time zone\nBarn,-03:00\n", 13),
        ("UTC offset,3", 7),
        ("Meter,Zone\n7,WEST\n", 8),
        ("latitude,utc_offset_seconds,timezone\n53.5,3600,Europe/Berlin\n", 9),
    ],
)
def test_a_zone_under_its_label(tmp_path, title, utc_hour):
    found = ppr.read_series(meter(tmp_path, f"{title}\ntime,pv", 5, 6), tz="Europe/Berlin")
    assert found.index[0] == pd.Timestamp(2031, 7, 14, utc_hour, tz="UTC")


@pytest.mark.parametrize("code", [-9999, -999.9, 99999, 65535])
def test_a_code_for_a_missing_value(tmp_path, code):
    path = meter(tmp_path, "Time,Load [kW]", 200, code, 400, 300)
    with pytest.warns(ppr.PlanWarning, match=f"{code} at 2031-07-14 10:15.*missing value"):
        load_mw(path)
    with pytest.warns(ppr.PlanWarning, match="1 of 4 steps are filled"):
        assert load_mw(path, fill="linear") == near([0.2, 0.3, 0.4, 0.3])
    assert load_mw(path, start="2031-07-14 10:30") == near([0.4, 0.3])
    assert load_mw(meter(tmp_path, "Time,Load [kW]", code, 0.9 * code))[0] == near(code / 1000)


@pytest.mark.parametrize(
    "title", ["Multiplier,40", "Meter 7 (CT ratio: 200/5)", "Wandlerfaktor,1.5", "Meter,Meter constant\n7,40\n"]
)
def test_a_multiplier_is_told(tmp_path, title):
    with pytest.warns(ppr.PlanWarning, match="is not applied"):
        assert load_mw(meter(tmp_path, f"{title}\nTime,Load [kW]", 300)) == near([0.3])


@pytest.mark.parametrize("title", ["Multiplier,1.0\nMeter,7", "CT ratio,1:1", "Power factor,0.9"])
def test_other_figures_are_no_multiplier(tmp_path, title):
    assert load_mw(meter(tmp_path, f"{title}\nTime,Load [kW]", 300)) == near([0.3])


def test_a_study_scales_its_meter_and_blames_only_a_broken_file(tmp_path):
    pp.to_json(one_bus(load={}, ext_grid={"peak_price_per_mw": 5.0, "peak_period": "month"}), tmp_path / "net.json")
    entry = ["[[profiles]]", 'file = "file.csv"', f'columns = {{ Load = "{POWER}" }}', "scale = 40"]
    study = saved(tmp_path, "format_version = 1", 'net = "net.json"', *entry, name="study.toml")
    meter(tmp_path, "Multiplier,40\nTime,Load [kW]", 7.5, 5)
    assert ppr.load_study(study).profiles[POWER].tolist() == near([0.3, 0.2])
    meter(tmp_path, "Time,Sun", 1, 2)
    with pytest.raises(ppr.InputError) as error:
        ppr.load_study(study)
    assert [problem.column for problem in error.value.problems] == ["Load"]
