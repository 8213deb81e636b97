"""Single phases, in the words of a summary."""

from __future__ import annotations

import numpy as np

from pp_reserve.adapters.network.uneven import uneven_elements
from pp_reserve.arrays import Floats
from pp_reserve.check.phases import worst_of
from pp_reserve.errors import listed
from pp_reserve.report.plan_view import PlanView


def uneven_phases(view: PlanView) -> list[str]:
    """For what a plan's own verdict leaves open. Empty if every element loads its phases alike."""
    names, _ = uneven_elements(view.internals.inputs.net, view.system.network)
    text = (
        f"Single phases, in the plan's own verdict: they are loaded unevenly by {listed(names, 3)}, so one may break a "
        "limit that their mean holds. check_phases judges them."
    )
    return [text] * bool(names)


def phase_span(figures: Floats) -> str:
    """The worst of the checker's figures, given as step x figure."""
    low, high, loading, unbalance, former = worst_of(figures[None])[0]
    parts = {
        f"{low:.4f} to {high:.4f} p.u.": low,
        f"loading up to {loading:.1f} %": loading,
        f"unbalance up to {unbalance:.2f} %": unbalance,
        f"a former's phase up to {former:.1f} %": former or np.nan,
    }
    return ", ".join(words for words, value in parts.items() if np.isfinite(value)) or "no figures"
