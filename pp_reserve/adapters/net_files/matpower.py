"""MATPOWER cases. pandapower converts them, once what it would get wrong has been put in a form that it gets right."""

from __future__ import annotations

import io
import re
from pathlib import Path

import numpy as np
import pandapower as pp
from matpowercaseframes.reader import find_attributes, parse_file
from pandapower.converter.pypower import from_ppc
from pandapower.pypower.idx_brch import ANGMAX, ANGMIN, BR_B, BR_R, BR_STATUS, BR_X, F_BUS, RATE_A, SHIFT, T_BUS, TAP
from pandapower.pypower.idx_bus import BASE_KV, BS, BUS_I, BUS_TYPE, NONE, REF
from pandapower.pypower.idx_gen import GEN_BUS, GEN_STATUS, PG, PMAX, PMIN, QMAX, QMIN
from scipy.io import loadmat

from pp_reserve.adapters.nets import Net, add_row, quietly
from pp_reserve.adapters.network.branches import ANGLE_BAND, BY_POWER, END_SHUNTS, WITH_ANGLES
from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.errors import InputError, listed, warn
from pp_reserve.nesting import MOST_LEVELS, TOO_DEEP
from pp_reserve.tables.cells import decoded, refuse

READ = ("baseMVA", "bus", "gen", "branch", "gencost", "dcline")
LABELS = ("version", "areas", "bus_name", "branch_name", "gen_name", "gentype", "genfuel")
# Columns of mpc.gen.
CAPABILITY, RAMPS = slice(10, 16), slice(16, 20)
# It changes no result in p.u.
ASSUMED_KV = 100.0
# Only a gen with both reactive limits has its voltage scheduled, so Inf becomes a number that no machine reaches.
UNLIMITED_MVAR = 99999.0


def read_matpower(path: Path, data: bytes) -> Net:
    """Bus n has the index n - 1, as with pandapower's own reader."""
    try:
        case, fields = _from_text(path, decoded(path, data)) if path.suffix.lower() == ".m" else _from_mat(data)
        left_out = [f"mpc.{name}" for name in fields if name not in READ + LABELS] + _unread_columns(case)
        with quietly():
            net, units = _converted(case)
            left_out += _add_costs(path, net, units, case.get("gencost", np.empty((0, 4))))
            for row in case.get("dcline", ()):
                left_out += _add_dc_line(net, row)
    except InputError:
        raise
    except Exception as error:  # the readers raise errors of every class
        message = f"it is no MATPOWER case of version 2 ({type(error).__name__}: {error})"
        refuse(path, message, "Save it with MATPOWER's savecase")
    if left_out:
        warn(f"{path.name}: these are left out: {listed(dict.fromkeys(left_out))}.")
    net.name = path.stem
    return net


def _from_text(path: Path, text: str) -> tuple[dict[str, Floats], list[str]]:
    text = re.sub(r"(?ms)^\s*%\{\s*$.*?^\s*%\}\s*$", "", text.replace("\r\n", "\n"))
    text = re.sub(r"\.\.\.[^\n]*\n", " ", re.sub(r"%.*", "", text))
    if code := re.search(r"(?m)^\s*mpc(\.\w+\s*\(.*\)|\s*)\s*=.*", text):
        message = f"it changes its tables with code, which is not run: {code[0].strip()}"
        refuse(path, message, "Load it in MATPOWER, and save it with savecase")
    if re.search(rf"(?:\[[^][]*){{{MOST_LEVELS}}}", text):
        refuse(path, TOO_DEEP, "Load it in MATPOWER, and save it with savecase")
    # The parser wants a line for each row, and only spaces between numbers.
    text = re.sub(
        r"\[[^\]]*\]\s*;?", lambda table: re.sub(r";(?!$)", "\n", table[0].rstrip()).replace(",", " ") + ";", text
    )
    fields = find_attributes(text)
    tables = {name: parse_file(name, text) for name in READ if name in fields}
    widths = {name: max(map(len, rows), default=0) for name, rows in tables.items()}
    padded = {name: [row + [0] * (widths[name] - len(row)) for row in rows] for name, rows in tables.items()}
    return {name: np.array(rows, dtype=float) for name, rows in padded.items() if rows}, fields


def _from_mat(data: bytes) -> tuple[dict[str, Floats], list[str]]:
    content = loadmat(io.BytesIO(data), simplify_cells=True)
    case = next((value for value in content.values() if isinstance(value, dict) and "bus" in value), content)
    fields = [name for name, value in case.items() if not name.startswith("__") and np.size(value)]
    return {name: np.array(np.real(case[name]), dtype=float, ndmin=2) for name in READ if name in fields}, fields


def _unread_columns(case: dict[str, Floats]) -> list[str]:
    found = {
        "the gens' capability curves": case["gen"][:, CAPABILITY].any(),
        "the gens' ramps": np.nan_to_num(case["gen"][:, RAMPS], posinf=0).any(),
        "the power factor of dispatchable loads whose QMIN and QMAX both differ from 0": (
            _draws(case["gen"]) & ~_is_load(case["gen"])
        ).any(),
    }
    return [words for words, is_set in found.items() if is_set]


def _draws(gen: Floats) -> Mask:
    return (gen[:, PMIN] < 0) & (gen[:, PMAX] == 0)


def _is_load(gen: Floats) -> Mask:
    """A dispatchable load. Its power factor is that of PMIN and the one reactive limit that is not 0."""
    return _draws(gen) & ((gen[:, QMIN] == 0) | (gen[:, QMAX] == 0))


def _converted(case: dict[str, Floats]) -> tuple[Net, list[tuple[str, int]]]:
    """The net, and the table and index of each row of mpc.gen."""
    base_mva, bus, gen, branch = case["baseMVA"].item(), *(case[name].copy() for name in ("bus", "gen", "branch"))
    bus[:, BUS_I] -= 1
    gen[:, GEN_BUS] -= 1
    branch[:, [F_BUS, T_BUS]] -= 1
    bus[bus[:, BASE_KV] <= 0, BASE_KV] = ASSUMED_KV
    gen[np.isposinf(gen[:, QMAX]), QMAX] = UNLIMITED_MVAR
    gen[np.isneginf(gen[:, QMIN]), QMIN] = -UNLIMITED_MVAR
    band = _angle_band(branch)
    shunt_mvar = _normalise_transformers(bus, branch, band, base_mva)
    is_load = _is_load(gen)
    order = _running_slack_first(bus, gen[~is_load])
    net = from_ppc({"baseMVA": base_mva, "bus": bus, "gen": gen[~is_load][order], "branch": branch.copy()})
    net.bus["name"] = (net.bus.index + 1).astype(str)
    # mBase is the base of a machine's per-unit values, and mostly just that of the case.
    net.gen["sn_mva"] = net.sgen["sn_mva"] = np.nan
    # The reference bus fixes only the angle. Its voltage is as free as that of any other gen.
    net.ext_grid["controllable"] = True
    lookups = net.pop("_from_ppc_lookups")
    tables = lookups["branch"]["element_type"].to_numpy()
    net.impedance["in_service"] = branch[tables == "impedance", BR_STATUS] > 0
    net.impedance["max_loading_percent"] = 100.0
    for table in WITH_ANGLES:
        net[table][BY_POWER] = True
        net[table][list(ANGLE_BAND)] = band[tables == table]
    net.trafo[list(END_SHUNTS)] = shunt_mvar[tables == "trafo"]
    others = lookups["gen"].iloc[np.argsort(order)][["element_type", "element"]].itertuples(index=False, name=None)
    isolated = np.isin(gen[:, GEN_BUS], bus[bus[:, BUS_TYPE] == NONE, BUS_I])
    return net, [
        ("load", _add_load(net, row, off)) if own else next(others)
        for row, own, off in zip(gen, is_load, isolated, strict=True)
    ]


def _angle_band(branch: Floats) -> Floats:
    """Branch x its lower and upper limit. A full turn is no limit, and neither is a pair of zeros."""
    band, given = np.zeros((len(branch), 2)), branch[:, ANGMIN : ANGMAX + 1]
    band[:, : given.shape[1]] = given
    return np.where((np.abs(band) < 360) & band.any(axis=1, keepdims=True), band, np.nan)


def _running_slack_first(bus: Floats, gen: Floats) -> Integers:
    """An order of the gens. pandapower makes a reference bus's first one its ext_grid, even if that is off."""
    order = np.arange(len(gen))
    for number in bus[bus[:, BUS_TYPE] == REF, BUS_I]:
        own = np.flatnonzero(gen[:, GEN_BUS] == number)
        order[own] = np.roll(own, -int((gen[own, GEN_STATUS] > 0).argmax())) if len(own) else own
    return order


def _add_load(net: Net, row: Floats, isolated: bool) -> int:
    p_mw, ratio = 0.0 - row[PG], (row[QMIN] + row[QMAX]) / row[PMIN]
    limits = {"min_p_mw": 0.0, "max_p_mw": -row[PMIN], "in_service": row[GEN_STATUS] > 0 and not isolated}
    ours = {"q_mvar_per_mw": ratio, "critical_share": 0.0}
    return int(add_row(net, "load", int(row[GEN_BUS]), p_mw, ratio * p_mw, controllable=True, **limits, **ours))


def _normalise_transformers(bus: Floats, branch: Floats, band: Floats, base_mva: float) -> Floats:
    """pandapower puts the tap on the higher voltage's side, and takes a transformer's charging to be inductive.

    Returns branch x end: the Mvar of the shunts that take the place of the charging.
    """
    shunt_mvar = np.zeros(band.shape)
    branch[branch[:, TAP] == 0, TAP] = 1
    position = {number: chosen for chosen, number in enumerate(bus[:, BUS_I])}
    for row, angles, shunts in zip(branch, band, shunt_mvar, strict=True):
        if row[TAP] == 1 and row[SHIFT] == 0:
            continue
        start, end, ratio = position[row[F_BUS]], position[row[T_BUS]], row[TAP]
        shunts -= row[BR_B] / 2 * base_mva * (row[BR_STATUS] > 0) / np.array([ratio**2, 1])
        bus[[start, end], BS] -= shunts
        row[BR_B] = 0
        if bus[start, BASE_KV] < bus[end, BASE_KV]:
            row[[F_BUS, T_BUS, TAP, SHIFT]] = row[T_BUS], row[F_BUS], 1 / ratio, -row[SHIFT]
            row[[BR_R, BR_X]] *= ratio**2
            angles[:], shunts[:] = -angles[::-1], shunts[::-1].copy()
    branch[:, RATE_A] = np.nan_to_num(branch[:, RATE_A], posinf=0)
    return shunt_mvar


def _add_costs(path: Path, net: Net, units: list[tuple[str, int]], gencost: Floats) -> list[str]:
    """Returns what is left out."""
    left_out = ["the costs of reactive power"] * bool(gencost[len(units) :, 4:].any())
    for number, (row, (table, index)) in enumerate(zip(gencost, units, strict=False)):
        if not table:  # on an isolated bus
            continue
        count, sign = int(row[3]), -1 if table == "load" else 1
        if row[0] == 1:
            mw, cost = row[4 : 4 + 2 * count].reshape(-1, 2)[::sign].T * [[sign], [1]]
            slopes = np.diff(cost) / np.diff(mw)
            rising = np.maximum.accumulate(slopes)
            slopes = rising if np.allclose(slopes, rising, rtol=1e-4) else slopes  # the file's rounding
            pp.create_pwl_cost(net, index, table, np.column_stack([mw[:-1], mw[1:], slopes]).tolist(), check=False)
            left_out += ["the constant part of piecewise costs"] * (not np.isclose(cost[0], slopes[0] * mw[0]))
        else:
            c0, c1, c2 = (by_power := np.append(row[4 : 4 + count][::-1], [0, 0, 0]))[:3]
            if by_power[3:].any():
                refuse(path, f"the cost of gen {number + 1} has a power above 2", "Make it quadratic, or piecewise")
            # A load's P has the other sign, and pandapower turns that of its even terms.
            pp.create_poly_cost(net, index, table, sign * c1, cp0_eur=sign * c0, cp2_eur_per_mw2=sign * c2, check=False)
        if table in ("gen", "sgen") and row[1:3].any():
            net[table].loc[index, ["startup_cost", "shutdown_cost"]] = row[1:3]
    return left_out


def _add_dc_line(net: Net, row: Floats) -> list[str]:
    """Returns what is left out."""
    start, end, status, p_mw, _, _, _, vm_from, vm_to, least_mw, most_mw, *q_limits, loss_mw, loss_share = row[:17]
    p_mw = np.clip(p_mw, least_mw, most_mw)
    # MATPOWER takes the loss from what arrives at the to bus in either direction, and pandapower from what is sent.
    if p_mw <= 0 and (arrives_mw := p_mw * (1 - loss_share) - loss_mw) < 0:
        p_mw, loss_mw, loss_share = arrives_mw, loss_mw / (1 - loss_share), -loss_share / (1 - loss_share)
    names = [f"{side}_q_{place}_mvar" for place in ("from", "to") for side in ("min", "max")]
    more = dict(zip(names, q_limits, strict=True))
    more |= {"max_p_mw": np.abs([least_mw, most_mw, p_mw]).max(), "in_service": status > 0}
    pp.create_dcline(net, int(start) - 1, int(end) - 1, p_mw, 100 * loss_share, loss_mw, vm_from, vm_to, **more)
    return ["the dispatch of DC lines (each keeps its PF, VF and VT)"] * bool(status > 0 and least_mw < most_mw)
