"""The rows that stand in for the power flow, for all steps of one grid state.

Each monitored result gets a tangent at the latest power flow. Those at earlier optima and choices of integers stay as
cuts for as long as they prove to lie below the truth. That keeps them for losses, low voltages and loadings, which are
convex, and drops them for high voltages, which are not.
"""

from __future__ import annotations

from enum import IntEnum
from typing import Any

import numpy as np

from pp_reserve.arrays import Array, Floats, Integers, Mask
from pp_reserve.features.taps.model import TapSlopes
from pp_reserve.physics.flow.power_flow import Points
from pp_reserve.physics.flow.sensitivities import Outputs, gradients, inputs_of, weighted_gradients
from pp_reserve.solver.program import Program
from pp_reserve.solver.rows import Rows

# HiGHS drops a smaller entry of a row. The offset would still allow for it, and the iterations would never agree.
LEAST_ENTRY = 1e-9


class Monitored(IntEnum):
    LOSS = 0
    RESULT = 1  # a node's variable that the power flow yields
    UPPER_LIMIT = 2
    LOWER_LIMIT = 3
    ABOVE_NOMINAL = 4
    BELOW_NOMINAL = 5


# side·(result - bound) ≤ helper, or with side 0: result - bound = helper. The helper is a column.
MONITOR = np.dtype(
    [(name, int) for name in ("kind", "point", "output", "side", "helper")]
    + [("bound", float), ("tolerance", float), ("active", bool)]
)
# result ≈ slope·injections + offset
ROW = np.dtype([("monitor", int), ("offset", float), ("id", int), ("kept", bool)])


class Tangents:
    """A point is one step of the state. `columns` and `given` are point x (P, Q and voltage of each node)."""

    def __init__(self, program: Program, columns: Integers, given: Floats, layout: Outputs) -> None:
        self.program, self.given, self.layout = program, given, layout
        self.varied = np.flatnonzero((columns >= 0).any(axis=0))
        self.columns = columns[:, self.varied]
        self.inputs = np.zeros(columns.shape, dtype=bool)  # of the power flow that each point was last linearised at
        self.linearised = np.zeros(len(columns), dtype=bool)
        self.taps: TapSlopes | None = None
        self.monitors: Array = np.empty(0, MONITOR)
        self._position: dict[tuple[int, int, int], int] = {}
        self._rows: Array = np.empty(0, ROW)
        # The id and the monitor of every row that there has been, since the prices may be an earlier solution's.
        self._made: list[tuple[Integers, Integers]] = [(np.empty(0, dtype=int),) * 2]
        self._slope: Floats = np.empty((0, len(self.varied)))

    def is_monitored(self, kind: Monitored, point: Integers, output: Integers) -> Mask:
        keys = zip(point.tolist(), output.tolist(), strict=True)
        return np.array([(kind, *key) in self._position for key in keys], dtype=bool)

    def monitor(self, kind: Monitored, point: Integers, output: Integers, **values: Any) -> None:
        """Start monitors, or change them. `values` are their side, bound, helper and tolerance."""
        keys = zip(point.tolist(), output.tolist(), strict=True)
        place = [self._position.setdefault((kind, *key), len(self._position)) for key in keys]
        self.monitors = np.append(self.monitors, np.zeros(len(self._position) - len(self.monitors), MONITOR))
        for name, value in (values | {"kind": kind, "point": point, "output": output, "active": True}).items():
            self.monitors[name][place] = value

    def drop(self, kind: Monitored, points: Mask) -> None:
        self.monitors["active"] &= ~((self.monitors["kind"] == kind) & points[self.monitors["point"]])

    def errors(self, x: Floats, values: Floats, which: Integers) -> Floats:
        """By how much the true results pass what these monitors allow."""
        monitors = self.monitors[which]
        return (
            sign_of(monitors) * (values[monitors["point"], monitors["output"]] - monitors["bound"])
            - x[monitors["helper"]]
        )

    def binding(self, x: Floats) -> Mask:
        """By monitor."""
        monitors, point = self.monitors[self._rows["monitor"]], self.monitors["point"][self._rows["monitor"]]
        estimate = np.einsum("ij,ij->i", self._slope, x[self.columns][point]) + self._rows["offset"]
        if self.taps:
            estimate += (self.taps.of(point, monitors["output"]) * x[self.taps.columns][point]).sum(1)
        binds = sign_of(monitors) * (estimate - monitors["bound"]) - x[monitors["helper"]] > -monitors["tolerance"]
        return np.bincount(self._rows["monitor"], binds | (monitors["side"] == 0), len(self.monitors)) > 0

    def newest(self, chosen: Mask) -> tuple[Integers, Integers, Integers]:
        """The monitors of the chosen points, the id of each one's newest row, and the ids of all their rows."""
        rows = self._rows[chosen[self.monitors["point"][self._rows["monitor"]]]][::-1]
        own, first = np.unique(rows["monitor"], return_index=True)
        return own, rows["id"][first], rows["id"]

    def keep(self) -> None:
        self._rows["kept"] = True

    def linearise(self, points: Points, values: Floats, chosen: Mask, kept: bool) -> None:
        """New tangents for all monitors of the chosen points."""
        inputs, nodes = inputs_of(points), len(points.grid)
        new = np.flatnonzero(self.monitors["active"] & chosen[self.monitors["point"]])
        monitors, moved = self.monitors[new], np.nan_to_num(values[:, : 3 * nodes] - self.given)
        at_varied = np.where(self.columns >= 0, moved[:, self.varied], 0.0)
        # Inputs that no variable moves differ from the point only after a power flow that had to back off.
        shift = np.where(inputs & chosen[:, None], -moved, 0.0)
        shift[:, self.varied] *= self.columns < 0
        shifted = np.flatnonzero((np.abs(shift[:, : 2 * nodes]) > 1e-12 * self.program.scale).any(axis=0))
        full = gradients(points, monitors["point"], monitors["output"], np.append(self.varied, shifted))
        slope = full[:, : len(self.varied)] * (self.columns >= 0)[monitors["point"]]
        slope[np.abs(slope) < LEAST_ENTRY / row_weight(monitors)[:, None]] = 0
        truth = values[monitors["point"], monitors["output"]] + (
            full[:, len(self.varied) :] * shift[:, shifted][monitors["point"]]
        ).sum(1)
        rows = np.zeros(len(new), ROW)
        rows["monitor"], rows["id"], rows["kept"] = new, self.program.new_ids(len(new)), kept
        rows["offset"] = truth - np.einsum("ij,ij->i", slope, at_varied[monitors["point"]])
        keep = self._still_useful(rows, chosen, at_varied, truth)
        self._rows = np.concatenate([self._rows[keep], rows])
        self._made.append((rows["id"].copy(), new))
        self._slope = np.vstack([self._slope[keep], slope])
        self.inputs[chosen], self.linearised[chosen] = inputs[chosen], True

    def prices(self, duals: Floats) -> tuple[Array, Floats]:
        """The monitors, and what the cost gains for each unit by which the result of each falls."""
        ids, monitor = (np.concatenate(values) for values in zip(*self._made, strict=True))
        ids, first = np.unique(ids, return_index=True)
        known, monitors = ids < len(duals), self.monitors
        price = np.bincount(monitor[first][known], duals[ids[known]], len(monitors))
        return monitors, price * sign_of(monitors) * row_weight(monitors)

    def node_prices(self, points: Points, duals: Floats) -> Floats:
        """Point x (P and Q of each node): each monitored result's price, times how far more load there moves it."""
        (monitors, price), found = self.prices(duals), np.zeros((len(self.columns), self.layout.vm))
        if (priced := (price != 0) & points.solved[monitors["point"]]).any():
            monitors, price = monitors[priced], price[priced]
            found[np.unique(monitors["point"])] = weighted_gradients(
                points, monitors["point"], monitors["output"], price
            )
            # What holds a voltage, or a second slack, supplies the load at its own node.
            own = monitors["output"] < self.layout.vm
            np.subtract.at(found, (monitors["point"][own], monitors["output"][own]), price[own])
        return found

    def rows(self) -> Rows:
        monitors = self.monitors[self._rows["monitor"]]
        sign = sign_of(monitors)
        weight = row_weight(monitors)
        values = np.column_stack([sign[:, None] * self._slope, -np.ones(len(monitors))]) * weight[:, None]
        columns = np.column_stack([self.columns[monitors["point"]], monitors["helper"]])
        if self.taps:
            by_tap = (sign * weight)[:, None] * self.taps.of(monitors["point"], monitors["output"])
            values, columns = np.hstack([values, by_tap]), np.hstack([columns, self.taps.columns[monitors["point"]]])
        upper, used = sign * (monitors["bound"] - self._rows["offset"]) * weight, values != 0
        lower = np.where(monitors["side"] == 0, upper, -np.inf)
        return Rows(used.sum(axis=1), columns[used], values[used], lower, upper, self._rows["id"].copy())

    def _still_useful(self, new: Array, chosen: Mask, at_varied: Floats, truth: Floats) -> Mask:
        """Which old rows stay. A new row takes over the id, and so the basis status, of one that it replaces."""
        old, monitors = self._rows, self.monitors[self._rows["monitor"]]
        successor = np.full(len(self.monitors), -1)
        successor[new["monitor"]] = np.arange(len(new))
        successor = successor[old["monitor"]]
        estimate = np.einsum("ij,ij->i", self._slope, at_varied[monitors["point"]]) + old["offset"]
        below = monitors["side"] * (np.append(truth, np.nan)[successor] - estimate)
        keep = ~chosen[monitors["point"]] | ((below > monitors["tolerance"] / 10) & old["kept"])
        replaced = ~keep & (successor >= 0)
        new["id"][successor[replaced]] = old["id"][replaced]
        return keep


def sign_of(monitors: Array) -> Integers:
    """An equation's row is written like that of an upper limit."""
    return np.where(monitors["side"] == 0, 1, monitors["side"])


def row_weight(monitors: Array) -> Floats:
    """Rows in percent are scaled down, so that the solver's tolerance means about the same for all."""
    return np.minimum(1e-6 / monitors["tolerance"], 1.0)
