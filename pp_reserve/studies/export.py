"""The model of a schedule, for use outside the package."""

from __future__ import annotations

from typing import Any, Unpack

from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.profiles.forms import GivenProfiles
from pp_reserve.adapters.read import read_inputs
from pp_reserve.progress import task
from pp_reserve.studies.keywords import ScheduleKeywords
from pp_reserve.studies.solving import Solving
from pp_reserve.system.declared import takes
from pp_reserve.system.options import SWITCHES_ARE_FIXED, TAPS_NEED_TURNS, Options

REFUSED = {
    "horizon": "each window's model starts from the solution of the one before",
    "taps": TAPS_NEED_TURNS,
    "switching": SWITCHES_ARE_FIXED,
}


@takes(Options, without=REFUSED)
def to_pyomo(net: Net, profiles: GivenProfiles = None, **options: Unpack[ScheduleKeywords]) -> Any:
    """The model that `schedule` starts from, as a Pyomo `ConcreteModel`: a mixed-integer linear program.

    It lacks the rows that `schedule` adds while solving, those of the power flow among them.

    Args:
        options: Those of `schedule`, except `horizon` and `taps`.
    """
    with task("Model", options.get("progress")):
        solving = Solving(read_inputs(net, profiles, Options.of(REFUSED, **options)))
        return (solving.extension.view if solving.extension else solving.view()).model
