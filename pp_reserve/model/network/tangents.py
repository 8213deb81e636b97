"""The rows that stand in for the power flow, for all steps of one grid state.

Each watched result gets a tangent at the latest power flow. Earlier tangents stay as cuts for as long as they prove
to lie below the truth. That keeps them for losses, low voltages and loadings, which are convex, and drops them for
high voltages, which are not.
"""

from __future__ import annotations

from enum import IntEnum
from typing import Any

import numpy as np

from pp_reserve.arrays import Array, Floats, Integers, Mask
from pp_reserve.model.network.feeders import Feeders
from pp_reserve.model.network.taps import TapSlopes
from pp_reserve.physics.flow.power_flow import Points
from pp_reserve.physics.flow.sensitivities import Outputs, gradients, inputs_of
from pp_reserve.solver.guide import Restated
from pp_reserve.solver.program import Program
from pp_reserve.solver.rows import Rows

# With more, faint slopes would fill the matrix. Leaving them out costs no accuracy at the point where the rounds end.
MANY_PORTS = 200
# HiGHS drops a smaller entry of a row. The offset would still allow for it, and the rounds would never agree.
LEAST_ENTRY = 1e-9
# What a restated row may leave out: one of a voltage or loading, and one of a slack's power, where that is the losses.
FAINT_LIMIT, FAINT_POWER = 0.05, 0.25


class Watched(IntEnum):
    LOSS = 0
    RESULT = 1  # a node's variable that the power flow yields
    UPPER_LIMIT = 2
    LOWER_LIMIT = 3
    ABOVE_NOMINAL = 4
    BELOW_NOMINAL = 5


# side·(result - bound) ≤ helper, or with side 0: result - bound = helper. The helper is a column.
WATCH = np.dtype(
    [(name, int) for name in ("kind", "point", "output", "side", "helper")]
    + [("bound", float), ("tolerance", float), ("price", float), ("active", bool)]
)
# result ≈ slope·ports + offset
ROW = np.dtype([("watch", int), ("offset", float), ("id", int), ("idle", int)])


class Tangents:
    """A point is one step of the state. `columns` and `given` are point x (P, Q and voltage of each node)."""

    def __init__(self, program: Program, columns: Integers, given: Floats, layout: Outputs) -> None:
        self.program, self.given, self.layout = program, given, layout
        self.ports = np.flatnonzero((columns >= 0).any(axis=0))
        self.columns = columns[:, self.ports]
        self.inputs = np.zeros(columns.shape, dtype=bool)  # of the power flow that each point was last linearised at
        self.linearised = np.zeros(len(columns), dtype=bool)
        self.taps: TapSlopes | None = None
        self.feeders: list[Feeders] = []
        self._held_losses: Integers = np.empty(0, dtype=int)
        self._centre = np.zeros(self.columns.shape)  # the ports in the latest power flow
        self.watches: Array = np.empty(0, WATCH)
        self._position: dict[tuple[int, int, int], int] = {}
        self._rows: Array = np.empty(0, ROW)
        # The id and the watch of every row that there has been, since the prices may be an earlier solution's.
        self._made: list[tuple[Integers, Integers]] = [(np.empty(0, dtype=int),) * 2]
        self._slope: Floats = np.empty((0, len(self.ports)))

    def is_watched(self, kind: Watched, point: Integers, output: Integers) -> Mask:
        keys = zip(point.tolist(), output.tolist(), strict=True)
        return np.array([(kind, *key) in self._position for key in keys], dtype=bool)

    def watch(self, kind: Watched, point: Integers, output: Integers, **values: Any) -> None:
        """Start watches, or change them. `values` are their side, bound, helper and tolerance."""
        keys = zip(point.tolist(), output.tolist(), strict=True)
        known = len(self.watches)
        place = [self._position.setdefault((kind, *key), len(self._position)) for key in keys]
        self.watches = np.append(self.watches, np.zeros(len(self._position) - len(self.watches), WATCH))
        self.watches["price"][[position for position in place if position >= known]] = np.nan
        for name, value in (values | {"kind": kind, "point": point, "output": output, "active": True}).items():
            self.watches[name][place] = value

    def drop(self, kind: Watched, points: Mask) -> None:
        self.watches["active"] &= ~((self.watches["kind"] == kind) & points[self.watches["point"]])

    def errors(self, x: Floats, duals: Floats | None, values: Floats, judged: Mask) -> tuple[Floats, float, Array]:
        """Each point's largest error in tolerances, what all errors cost, and the watches that bind nowhere."""
        error = np.where(judged & ~self.linearised, np.inf, 0.0)
        judged_rows = np.flatnonzero(judged[self.watches["point"][self._rows["watch"]]])
        rows, watches = self._rows[judged_rows], self.watches[self._rows["watch"][judged_rows]]
        sign = _sign(watches)
        estimate = np.einsum("ij,ij->i", self._slope[judged_rows], x[self.columns][watches["point"]]) + rows["offset"]
        if self.taps:
            estimate += (
                self.taps.of(watches["point"], watches["output"]) * x[self.taps.columns][watches["point"]]
            ).sum(1)
        modelled = sign * (estimate - watches["bound"]) - x[watches["helper"]]
        true = sign * (values[watches["point"], watches["output"]] - watches["bound"]) - x[watches["helper"]]
        binding = (watches["side"] == 0) | (modelled > -watches["tolerance"])
        self._rows["idle"][judged_rows] = np.where(binding, 0, rows["idle"] + 1)
        np.maximum.at(error, watches["point"], np.where(binding, np.abs(true), true) / watches["tolerance"])
        worth = np.inf
        if duals is not None:
            price = np.abs(duals[rows["id"]] * _row_weight(watches["tolerance"]))
            self.watches["price"][rows["watch"]] = np.bincount(rows["watch"], price)[rows["watch"]]
            worth = float(price @ np.abs(true)) if np.isfinite(error).all() else np.inf
        return error, worth, self.watches[np.setdiff1d(rows["watch"], rows["watch"][binding])]

    def worth_of_new(self, first: int, values: Floats) -> float:
        """What it would cost to mend the watches from `first` on, at the mean price of the binding ones of a kind."""
        old, new = self.watches[:first], self.watches[first:]
        excess, worth = (new["side"] * (values[new["point"], new["output"]] - new["bound"])).clip(0), 0.0
        for tolerance in np.unique(new["tolerance"]):
            prices = old["price"][(old["tolerance"] == tolerance) & (old["side"] != 0) & (old["price"] > 0)]
            if amount := excess[new["tolerance"] == tolerance].sum():
                worth += amount * (prices.mean() if prices.size else np.inf)
        return worth

    def linearise(self, points: Points, values: Floats, chosen: Mask, idle_rounds: int) -> None:
        """New tangents for all watches of the chosen points. An old one goes once it has been idle for so long."""
        inputs, nodes = inputs_of(points), len(points.grid)
        new = np.flatnonzero(self.watches["active"] & chosen[self.watches["point"]])
        watches, moved = self.watches[new], np.nan_to_num(values[:, : 3 * nodes] - self.given)
        at_ports = np.where(self.columns >= 0, moved[:, self.ports], 0.0)
        self._centre = at_ports
        # Inputs that no variable moves differ from the point only after a power flow that had to back off.
        shift = np.where(inputs & chosen[:, None], -moved, 0.0)
        shift[:, self.ports] *= self.columns < 0
        shifted = np.flatnonzero((np.abs(shift[:, : 2 * nodes]) > 1e-12 * self.program.scale).any(axis=0))
        asked = np.concatenate([self.ports, shifted, *(own.inputs for own in self.feeders)])
        full = gradients(points, watches["point"], watches["output"], asked)
        for own in self.feeders[::-1]:
            own.note(new, full[:, -len(own.inputs) :])
            full = full[:, : -len(own.inputs)]
        slope = full[:, : len(self.ports)] * (self.columns >= 0)[watches["point"]]
        faint = 1e-6 if len(self.ports) <= MANY_PORTS else 1e-3
        least = LEAST_ENTRY / _row_weight(watches["tolerance"])[:, None]
        # Slopes per MW and per p.u. do not compare: beside a voltage's, every power's would seem faint.
        for alike in np.split(slope, [np.searchsorted(self.ports, 2 * nodes)], axis=1):
            alike[np.abs(alike) < np.maximum(faint * np.abs(alike).max(axis=1, initial=0, keepdims=True), least)] = 0
        truth = values[watches["point"], watches["output"]] + (
            full[:, len(self.ports) :] * shift[:, shifted][watches["point"]]
        ).sum(1)
        rows = np.zeros(len(new), ROW)
        rows["watch"], rows["id"] = new, self.program.new_ids(len(new))
        rows["offset"] = truth - np.einsum("ij,ij->i", slope, at_ports[watches["point"]])
        keep = self._still_useful(rows, chosen, at_ports, truth, idle_rounds)
        self._rows = np.concatenate([self._rows[keep], rows])
        self._made.append((rows["id"].copy(), new))
        self._slope = np.vstack([self._slope[keep], slope])
        self.inputs[chosen], self.linearised[chosen] = inputs[chosen], True

    def prices(self, duals: Floats) -> tuple[Array, Floats]:
        """The watches, and what the cost gains for each unit by which the result of each falls."""
        ids, watch = (np.concatenate(values) for values in zip(*self._made, strict=True))
        ids, first = np.unique(ids, return_index=True)
        known, watches = ids < len(duals), self.watches
        price = np.bincount(watch[first][known], duals[ids[known]], len(watches))
        return watches, price * _sign(watches) * _row_weight(watches["tolerance"])

    def restated(self, feeders: Feeders, chosen: Mask, duals: Floats, loss_price: Floats) -> Restated:
        """The newest row of each watch in the chosen points. `loss_price` is by point x zone."""
        rows = self._rows[chosen[self.watches["point"][self._rows["watch"]]]][::-1]
        own, newest = np.unique(rows["watch"], return_index=True)
        watches, price = self.watches[own], -self.prices(duals)[1][own]
        is_loss = watches["kind"] == Watched.LOSS
        price[is_loss] = loss_price[watches["point"][is_loss], watches["output"][is_loss] - self.layout.loss]
        factor = _sign(watches) * _row_weight(watches["tolerance"])
        faint_share = np.where(is_loss, 1, np.where(watches["output"] < self.layout.vm, FAINT_POWER, FAINT_LIMIT))
        block = (np.cumsum(chosen) - 1)[watches["point"]]
        found = feeders.of_watches(rows["id"][newest], own, block, factor, price, faint_share, int(chosen.sum()))
        self._held_losses = rows["id"][newest][is_loss]
        return found._replace(dropped=np.delete(rows["id"], newest))

    def complete_losses(self, x: Floats) -> None:
        """A guided round on restated rows holds the losses, and only pays for their change. That change is put in."""
        own = np.flatnonzero(np.isin(self._rows["id"], self._held_losses))
        watches, self._held_losses = self.watches[self._rows["watch"][own]], self._held_losses[:0]
        moved = (x[self.columns] - self._centre)[watches["point"]] * (self.ports < self.layout.vm)
        x[watches["helper"]] += np.einsum("ij,ij->i", self._slope[own], moved)

    def rows(self) -> Rows:
        watches = self.watches[self._rows["watch"]]
        sign = _sign(watches)
        weight = _row_weight(watches["tolerance"])
        values = np.column_stack([sign[:, None] * self._slope, -np.ones(len(watches))]) * weight[:, None]
        columns = np.column_stack([self.columns[watches["point"]], watches["helper"]])
        if self.taps:
            by_tap = (sign * weight)[:, None] * self.taps.of(watches["point"], watches["output"])
            values, columns = np.hstack([values, by_tap]), np.hstack([columns, self.taps.columns[watches["point"]]])
        upper, used = sign * (watches["bound"] - self._rows["offset"]) * weight, values != 0
        lower = np.where(watches["side"] == 0, upper, -np.inf)
        return Rows(used.sum(axis=1), columns[used], values[used], lower, upper, self._rows["id"].copy())

    def _still_useful(self, new: Array, chosen: Mask, at_ports: Floats, truth: Floats, idle_rounds: int) -> Mask:
        """Which old rows stay. A new row takes over the id, and so the basis status, of one that it replaces."""
        old, watches = self._rows, self.watches[self._rows["watch"]]
        successor = np.full(len(self.watches), -1)
        successor[new["watch"]] = np.arange(len(new))
        successor = successor[old["watch"]]
        estimate = np.einsum("ij,ij->i", self._slope, at_ports[watches["point"]]) + old["offset"]
        below = watches["side"] * (np.append(truth, np.nan)[successor] - estimate)
        keep = ~chosen[watches["point"]] | ((below > watches["tolerance"] / 10) & (old["idle"] < idle_rounds))
        replaced = ~keep & (successor >= 0) & (old["idle"] == 0)
        new["id"][successor[replaced]] = old["id"][replaced]
        return keep


def _sign(watches: Array) -> Integers:
    """An equation's row is written like that of an upper limit."""
    return np.where(watches["side"] == 0, 1, watches["side"])


def _row_weight(tolerance: Floats) -> Floats:
    """Rows in percent are scaled down, so that the solver's tolerance means about the same for all."""
    return np.minimum(1e-6 / tolerance, 1.0)
