"""The rows that stand in for the power flow, for all steps of one grid state.

Each watched result gets a tangent at the latest power flow. Earlier tangents stay as cuts for as long as they prove
to lie below the truth. That keeps them for losses, low voltages and loadings, which are convex, and drops them for
high voltages, which are not.
"""

from __future__ import annotations

from enum import IntEnum
from typing import Any

import numpy as np

from pp_reserve.model.program import Program, Rows
from pp_reserve.physics.power_flow import Points
from pp_reserve.physics.sensitivities import gradients, inputs_of
from pp_reserve.system.arrays import Array

# With more, faint slopes would fill the matrix. Leaving them out costs no accuracy at the point where the rounds end.
MANY_PORTS = 200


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

    def __init__(self, program: Program, columns: Array, given: Array) -> None:
        self.program, self.given = program, given
        self.ports = np.flatnonzero((columns >= 0).any(axis=0))
        self.columns = columns[:, self.ports]
        self.inputs = np.zeros(columns.shape, dtype=bool)  # of the power flow that each point was last linearised at
        self.linearised = np.zeros(len(columns), dtype=bool)
        self.watches: Array = np.empty(0, WATCH)
        self._position: dict[tuple[int, int, int], int] = {}
        self._rows: Array = np.empty(0, ROW)
        self._slope: Array = np.empty((0, len(self.ports)))

    def is_watched(self, kind: Watched, point: Array, output: Array) -> Array:
        keys = zip(point.tolist(), output.tolist(), strict=True)
        return np.array([(kind, *key) in self._position for key in keys], dtype=bool)

    def watch(self, kind: Watched, point: Array, output: Array, **values: Any) -> None:
        """Start watches, or change them. `values` are their side, bound, helper and tolerance."""
        keys = zip(point.tolist(), output.tolist(), strict=True)
        known = len(self.watches)
        place = [self._position.setdefault((kind, *key), len(self._position)) for key in keys]
        self.watches = np.append(self.watches, np.zeros(len(self._position) - len(self.watches), WATCH))
        self.watches["price"][[k for k in place if k >= known]] = np.nan
        for name, value in (values | {"kind": kind, "point": point, "output": output, "active": True}).items():
            self.watches[name][place] = value

    def drop(self, kind: Watched, points: Array) -> None:
        self.watches["active"] &= ~((self.watches["kind"] == kind) & points[self.watches["point"]])

    def errors(self, x: Array, duals: Array | None, values: Array, judged: Array) -> tuple[Array, float, Array]:
        """Each point's largest error in tolerances, what all errors cost, and the watches that bind nowhere."""
        error = np.where(judged & ~self.linearised, np.inf, 0.0)
        k = np.flatnonzero(judged[self.watches["point"][self._rows["watch"]]])
        rows, w = self._rows[k], self.watches[self._rows["watch"][k]]
        sign = np.where(w["side"] == 0, 1, w["side"])
        estimate = np.einsum("ij,ij->i", self._slope[k], x[self.columns][w["point"]]) + rows["offset"]
        modelled = sign * (estimate - w["bound"]) - x[w["helper"]]
        true = sign * (values[w["point"], w["output"]] - w["bound"]) - x[w["helper"]]
        binding = (w["side"] == 0) | (modelled > -w["tolerance"])
        self._rows["idle"][k] = np.where(binding, 0, rows["idle"] + 1)
        np.maximum.at(error, w["point"], np.where(binding, np.abs(true), true) / w["tolerance"])
        worth = np.inf
        if duals is not None:
            price = np.abs(duals[rows["id"]] * _row_weight(w["tolerance"]))
            self.watches["price"][rows["watch"]] = np.bincount(rows["watch"], price)[rows["watch"]]
            worth = float(price @ np.abs(true)) if np.isfinite(error).all() else np.inf
        return error, worth, self.watches[np.setdiff1d(rows["watch"], rows["watch"][binding])]

    def linearise(self, points: Points, values: Array, chosen: Array, idle_rounds: int) -> None:
        """New tangents for all watches of the chosen points. An old one goes once it has been idle for so long."""
        inputs, nodes = inputs_of(points), len(points.grid)
        new = np.flatnonzero(self.watches["active"] & chosen[self.watches["point"]])
        w, moved = self.watches[new], np.nan_to_num(values[:, : 3 * nodes] - self.given)
        at_ports = np.where(self.columns >= 0, moved[:, self.ports], 0.0)
        # Inputs that no variable moves differ from the point only after a power flow that had to back off.
        shift = np.where(inputs & chosen[:, None], -moved, 0.0)
        shift[:, self.ports] *= self.columns < 0
        shifted = np.flatnonzero((np.abs(shift[:, : 2 * nodes]) > 1e-12 * self.program.scale_mw).any(axis=0))
        full = gradients(points, w["point"], w["output"], np.concatenate([self.ports, shifted]))
        slope = full[:, : len(self.ports)] * (self.columns >= 0)[w["point"]]
        faint = 1e-6 if len(self.ports) <= MANY_PORTS else 1e-3
        slope[np.abs(slope) < np.maximum(faint * np.abs(slope).max(axis=1, initial=0, keepdims=True), 1e-9)] = 0
        truth = values[w["point"], w["output"]] + (full[:, len(self.ports) :] * shift[:, shifted][w["point"]]).sum(1)
        rows = np.zeros(len(new), ROW)
        rows["watch"], rows["id"] = new, self.program.new_ids(len(new))
        rows["offset"] = truth - np.einsum("ij,ij->i", slope, at_ports[w["point"]])
        keep = self._still_useful(rows, chosen, at_ports, truth, idle_rounds)
        self._rows, self._slope = np.concatenate([self._rows[keep], rows]), np.vstack([self._slope[keep], slope])
        self.inputs[chosen], self.linearised[chosen] = inputs[chosen], True

    def rows(self) -> Rows:
        w = self.watches[self._rows["watch"]]
        sign, weight = np.where(w["side"] == 0, 1, w["side"]), _row_weight(w["tolerance"])
        values = np.column_stack([sign[:, None] * self._slope, -np.ones(len(w))]) * weight[:, None]
        columns = np.column_stack([self.columns[w["point"]], w["helper"]])
        upper, used = sign * (w["bound"] - self._rows["offset"]) * weight, values != 0
        lower = np.where(w["side"] == 0, upper, -np.inf)
        return Rows(used.sum(axis=1), columns[used], values[used], lower, upper, self._rows["id"].copy())

    def _still_useful(self, new: Array, chosen: Array, at_ports: Array, truth: Array, idle_rounds: int) -> Array:
        """Which old rows stay. A new row takes over the id, and so the basis status, of one that it replaces."""
        old, w = self._rows, self.watches[self._rows["watch"]]
        successor = np.full(len(self.watches), -1)
        successor[new["watch"]] = np.arange(len(new))
        successor = successor[old["watch"]]
        estimate = np.einsum("ij,ij->i", self._slope, at_ports[w["point"]]) + old["offset"]
        below = w["side"] * (np.append(truth, np.nan)[successor] - estimate)
        keep = ~chosen[w["point"]] | ((below > w["tolerance"] / 10) & (old["idle"] < idle_rounds))
        replaced = ~keep & (successor >= 0) & (old["idle"] == 0)
        new["id"][successor[replaced]] = old["id"][replaced]
        return keep


def _row_weight(tolerance: Array) -> Array:
    """Rows in percent are scaled down, so that the solver's tolerance means about the same for all."""
    return np.minimum(1e-6 / tolerance, 1.0)
