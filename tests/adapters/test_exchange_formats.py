"""CGMES and UCTE files, and the files that must be converted first."""

import zipfile

import pytest
from helpers import near, solve, values

import pp_reserve as ppr
from pp_reserve.adapters.net_files.read import read_net
from pp_reserve.cli import main

# The load has no Q, and the gen's reactive limits stand in the other order.
UCTE = """\
##C 2007.05.01
##N
##ZDE
DNORTH11 Nörd         0 3 400.00    0.00    0.00 -300.00    0.00    0.00 -1000.0 -500.00  500.00
DSOUTH11 South        0 0         350.00

##L
DNORTH11 DSOUTH11 1 0 2.0000 0.0400 0.000000   2000
##E
DE FR  100.00
"""
PROFILES = {
    "2.4.15": (
        "2013/CIM-schema-cim16",
        "http://entsoe.eu/CIM/{}/3/1",
        {"EQ": "EquipmentCore", "TP": "Topology", "SSH": "SteadyStateHypothesis"},
    ),
    "3.0": (
        "CIM100",
        "http://iec.ch/TC57/ns/CIM/{}-EU/3.0",
        {"EQ": "CoreEquipment", "TP": "Topology", "SSH": "SteadyStateHypothesis"},
    ),
}


def sent_mw(load_mw, ohm, kv):
    """Through a resistance: the smaller root of P - R (P / U)² = load."""
    return kv**2 / (2 * ohm) * (1 - (1 - 4 * ohm * load_mw / kv**2) ** 0.5)


def cgmes_files(version):
    """A grid at 110 kV that feeds 30 MW through 4 ohm; a second line that is off; and a battery's converter."""
    rows = {"EQ": [], "TP": [], "SSH": []}

    def put(profile, kind, name, **fields):
        body = "".join(
            f'<cim:X.{key} rdf:resource="{value}"/>' if "#" in str(value) else f"<cim:X.{key}>{value}</cim:X.{key}>"
            for key, value in fields.items()
        )
        named = f'ID="_{name}"' if profile == "EQ" or kind == "TopologicalNode" else f'about="#_{name}"'
        rows[profile].append(f"<cim:{kind} rdf:{named}><cim:X.name>{name}</cim:X.name>{body}</cim:{kind}>")

    def connect(name, *nodes, connected="true"):
        for number, node in enumerate(nodes, 1):
            put("EQ", "Terminal", f"{name}{number}", ConductingEquipment=f"#_{name}", sequenceNumber=number)
            put("TP", "Terminal", f"{name}{number}", TopologicalNode=f"#_{node}")
            put("SSH", "Terminal", f"{name}{number}", connected=connected)

    put("EQ", "BaseVoltage", "kv", nominalVoltage=110)
    put("EQ", "Substation", "site")
    put("EQ", "VoltageLevel", "level", BaseVoltage="#_kv", Substation="#_site")
    for node in "ab":
        put("TP", "TopologicalNode", node, BaseVoltage="#_kv", ConnectivityNodeContainer="#_level")
    for name in ("line", "spare"):
        put("EQ", "ACLineSegment", name, r=4, x=0.01, bch=0, gch=0, length=1, BaseVoltage="#_kv")
        connect(name, "a", "b", connected=str(name == "line" or version == "3.0").lower())
        if version == "3.0":
            put("SSH", "Equipment", name, inService=str(name == "line").lower())
    put("EQ", "RegulatingControl", "control", mode="http://x#RegulatingControlModeKind.voltage", Terminal="#_grid1")
    put("SSH", "RegulatingControl", "control", enabled="true", targetValue=110)
    put("EQ", "ExternalNetworkInjection", "grid", RegulatingControl="#_control", maxP=1.7976931348623157e308)
    put("SSH", "ExternalNetworkInjection", "grid", p=0, q=0, referencePriority=1, controlEnabled="true")
    put("EQ", "EnergyConsumer", "town")
    put("SSH", "EnergyConsumer", "town", p=30, q=0)
    put("EQ", "PowerElectronicsConnection", "battery")
    for name, node in (("grid", "a"), ("town", "b"), ("battery", "b")):
        connect(name, node)
    schema, address, names = PROFILES[version]
    return {
        f"model_{profile}.xml": '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" '
        f'xmlns:cim="http://iec.ch/TC57/{schema}#" xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#">'
        f'<md:FullModel rdf:about="urn:uuid:{profile}"><md:Model.profile>{address.format(names[profile])}'
        f"</md:Model.profile></md:FullModel>{''.join(own)}</rdf:RDF>"
        for profile, own in rows.items()
    }


def test_a_ucte_file_keeps_every_load(tmp_path):
    (path := tmp_path / "grid.uct").write_text(UCTE, encoding="latin-1")
    with pytest.warns(ppr.PlanWarning, match="left out: the scheduled exchanges"):
        net = read_net(path)
    assert net.line["x_ohm_per_km"].tolist() == [0.04]
    net.ext_grid["buy_price_per_mwh"] = 1.0
    assert values(solve(net), "ext_grid") == near([sent_mw(350, 2, 400)], 1e-3)


@pytest.mark.parametrize("version", ["2.4.15", pytest.param("3.0", marks=pytest.mark.slow)])
def test_a_cgmes_model_becomes_a_study(tmp_path, capsys, version):
    with zipfile.ZipFile(path := tmp_path / "model.zip", "w") as archive:
        for name, text in cgmes_files(version).items():
            archive.writestr(f"model/{name}", text)
    assert main(["init", str(path), str(tmp_path / "study")]) == 0
    assert "left out: 1 PowerElectronicsConnection." in "".join(capsys.readouterr())
    assert values(solve(ppr.load_study(tmp_path / "study").net), "ext_grid") == near([sent_mw(30, 4, 110)], 1e-3)


def test_a_cgmes_model_needs_all_its_profiles(tmp_path):
    (tmp_path / "model_EQ.xml").write_text(cgmes_files("2.4.15")["model_EQ.xml"])
    for path in (tmp_path, tmp_path / "model_EQ.xml"):
        with pytest.raises(ppr.InputError, match=r"no CGMES profile for the steady-state.*folder with all profiles"):
            read_net(path)


@pytest.mark.parametrize(("name", "way"), [("a.DSS", "from_opendss"), ("a.raw", "psse2mpc"), ("a.pfd", "from_pfd")])
def test_other_programs_files_name_the_way_to_convert_them(tmp_path, name, way):
    (tmp_path / name).write_bytes(b"\x80 of no matter")
    with pytest.raises(ppr.InputError, match=f"converted first.*{way}.*That loses"):
        read_net(tmp_path / name)
