"""power-grid-model's asymmetric power flow, for many cases of one grid.

Every node is given 1 kV, so that an admittance in MVA is the same number in siemens.
"""

from __future__ import annotations

from itertools import count, islice
from typing import Any, NamedTuple

import numpy as np
import power_grid_model as pgm

from pp_reserve.arrays import Complexes, Integers, Mask
from pp_reserve.system.phases import SequenceGrid

VOLTS, WATTS_PER_MW = 1e3, 1e6
TOLERANCE_PU, MOST_ITERATIONS = 1e-9, 60
# Any value serves, since each transformer's rating is chosen to give its impedance.
SHORT_CIRCUIT_PU = 0.1


class Sources(NamedTuple):
    """The nodes that have a slack, with its admittance in the negative and in the zero sequence."""

    node: Integers
    negative: Complexes
    zero: Complexes


class Batch:
    """A source stands behind its negative-sequence impedance in the positive sequence too."""

    def __init__(self, grid: SequenceGrid, sources: Sources, loaded: Integers, earthing: Complexes) -> None:
        """`loaded` are the nodes with an injection, and `earthing` is a further zero-sequence shunt by node."""
        self._ids, self.nodes = count(), len(grid.node_shunt)
        joins = grid.sides[:, 0] != grid.sides[:, 1]
        is_line = (grid.ratio == 1) & (grid.clock == 0) & (grid.series_zero != 0)
        shunt, shunt_zero = grid.node_shunt.copy(), grid.node_shunt + earthing
        np.add.at(shunt, grid.sides, grid.shunt)
        np.add.at(shunt_zero, grid.sides, grid.shunt_zero)
        # The library's own zero sequence of a source has the R/X of the positive one, so a shunt takes its place.
        shunt_zero[sources.node] += sources.zero
        at, behind = np.flatnonzero((shunt != 0) | (shunt_zero != 0)), 1 / sources.negative
        self.data = {
            "node": self._rows("node", self.nodes, u_rated=VOLTS),
            "line": self._lines(grid, joins & is_line),
            "transformer": self._transformers(grid, joins & ~is_line),
            "shunt": self._at(
                "shunt", at, g1=shunt[at].real, b1=shunt[at].imag, g0=shunt_zero[at].real, b0=shunt_zero[at].imag
            ),
            "source": self._at(
                "source",
                sources.node,
                u_ref=1,
                sk=WATTS_PER_MW / np.abs(behind),
                rx_ratio=behind.real / behind.imag,
                z01_ratio=1e12,
            ),
            "asym_gen": self._at("asym_gen", loaded, type=pgm.LoadGenType.const_power, p_specified=0, q_specified=0),
        }
        self.model = pgm.PowerGridModel({name: rows for name, rows in self.data.items() if len(rows)})

    def voltages(self, injection_mva: Complexes, source_pu: Complexes) -> Complexes:
        """Case x node x phase, from case x loaded node x phase and case x source. NaN where it diverges."""
        found = self._solved(injection_mva, source_pu, "iterative_current")
        if (again := np.isnan(found).any(axis=(1, 2))).any():
            found[again] = self._solved(injection_mva[again], source_pu[again], "newton_raphson")
        return found

    def _solved(self, injection_mva: Complexes, source_pu: Complexes, method: str) -> Complexes:
        watts = WATTS_PER_MW * injection_mva
        columns = {"source": {"u_ref": np.abs(source_pu), "u_ref_angle": np.angle(source_pu)}}
        columns |= {"asym_gen": {"p_specified": watts.real, "q_specified": watts.imag}} if watts.size else {}
        update: Any = {
            name: {column: np.ascontiguousarray(values) for column, values in own.items()}
            for name, own in columns.items()
        }
        wanted: Any = {"node": ["u_pu", "u_angle"]}
        nodes = self.model.calculate_power_flow(
            symmetric=False,
            error_tolerance=TOLERANCE_PU,
            max_iterations=MOST_ITERATIONS,
            calculation_method=method,
            update_data=update,
            output_component_types=wanted,
            continue_on_batch_error=True,
        )[pgm.ComponentType.node]
        found = nodes["u_pu"] * np.exp(1j * nodes["u_angle"])
        if self.model.batch_error is not None:
            found[self.model.batch_error.failed_scenarios] = np.nan
        return found

    def _lines(self, grid: SequenceGrid, chosen: Mask) -> Any:
        one, zero = 1 / grid.series[chosen], 1 / grid.series_zero[chosen]
        impedances = {"r1": one.real, "x1": one.imag, "r0": zero.real, "x0": zero.imag}
        return self._between("line", grid.sides[chosen], **impedances, c1=0, tan1=0, c0=0, tan0=0, i_n=1)

    def _transformers(self, grid: SequenceGrid, chosen: Mask) -> Any:
        """The library has one impedance for all sequences. One in the neutral makes up the difference."""
        one, zero, clock = 1 / grid.series[chosen], grid.series_zero[chosen], grid.clock[chosen]
        passes, kind = zero != 0, pgm.WindingType
        neutral = np.where(passes, (1 / np.where(passes, zero, 1) - one) / 3, 0)
        rating = WATTS_PER_MW * SHORT_CIRCUIT_PU / np.abs(one)
        return self._between(
            "transformer",
            grid.sides[chosen],
            u1=VOLTS * grid.ratio[chosen],
            u2=VOLTS,
            sn=rating,
            uk=np.where(one.imag < 0, -SHORT_CIRCUIT_PU, SHORT_CIRCUIT_PU),
            pk=rating * SHORT_CIRCUIT_PU * one.real / np.abs(one),
            winding_from=np.select([passes, clock % 2 == 1], [kind.wye_n, kind.delta], kind.wye),
            winding_to=np.where(passes, kind.wye_n, kind.wye),
            clock=clock,
            r_grounding_to=neutral.real,
            x_grounding_to=neutral.imag,
            **dict.fromkeys(("i0", "p0", "tap_side", "tap_pos", "tap_min", "tap_max", "tap_nom", "tap_size"), 0),
        )

    def _between(self, name: str, sides: Integers, **columns: Any) -> Any:
        ends = {"from_node": sides[:, 0], "to_node": sides[:, 1], "from_status": 1, "to_status": 1}
        return self._rows(name, len(sides), **ends, **columns)

    def _at(self, name: str, nodes: Integers, **columns: Any) -> Any:
        return self._rows(name, len(nodes), node=nodes, status=1, **columns)

    def _rows(self, name: str, length: int, **columns: Any) -> Any:
        rows = pgm.initialize_array(pgm.DatasetType.input, pgm.ComponentType(name), length)
        for column, values in (columns | {"id": list(islice(self._ids, length))}).items():
            rows[column] = values
        return rows
