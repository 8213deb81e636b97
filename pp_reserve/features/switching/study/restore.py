"""After damage or the loss of the grid: what can be served, and in which order is it switched?"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_reserve.adapters.findings import Findings
from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.profiles.forms import GivenProfiles
from pp_reserve.arrays import Floats
from pp_reserve.errors import held_warnings, listed, raise_any, warn
from pp_reserve.features.faults.measures import lacking_words
from pp_reserve.features.frequency.data import dynamics_of
from pp_reserve.features.frequency.physics.headroom import largest_step_mw
from pp_reserve.features.frequency.read.dynamics import for_frequency, gives_dynamics
from pp_reserve.features.frequency.rule import FrequencyLimits, GivenLimits
from pp_reserve.features.switching.data import Demand
from pp_reserve.features.switching.result import Restoration
from pp_reserve.features.switching.study.emergency import in_emergency, read_demand, rests, start_delays_min
from pp_reserve.features.switching.study.search import Search
from pp_reserve.features.switching.study.sheet import SheetWriter
from pp_reserve.features.switching.study.site import Site
from pp_reserve.progress import report, task
from pp_reserve.results.remembering import remembers_warnings
from pp_reserve.security.not_judged import Gap
from pp_reserve.system.declared import problems_of
from pp_reserve.system.forming import may_form
from pp_reserve.system.horizon import Length
from pp_reserve.system.names import Names
from pp_reserve.system.options import Options
from pp_reserve.text import joined

# Assumed: how far the frequency may fall in a stage of a black start, as a share, where no limits are given.
USUAL_DEVIATION = 0.1
LEAD = "The step in frequency as load is picked up"


@remembers_warnings
def restore(
    net: Net,
    profiles: GivenProfiles = None,
    islanded: bool = True,
    black_start: bool = False,
    switching_min: float = 0,
    step: Length | None = None,
    *,
    frequency: GivenLimits | None = None,
) -> Restoration:
    """Choose the operable switches so that the least load goes unserved, and write the sheet of operations.

    Args:
        net: A pandapower net, with `operable` switches and any `damaged` branches. It is not changed.
        profiles: As for `schedule`. They begin with the outage, and their length is the time to be served.
        islanded: The grid is lost. With False, each ext_grid still feeds what it can reach.
        black_start: All starts dark: the switches are opened, the sources started, and load is picked up in stages.
        switching_min: The time from one operation to the next.
        step: The step length, such as "15min". Needed when the profiles are numbered.
        frequency: The limits on each pickup of load in an island. By default a black start may lose 10 %.

    Raises:
        InputError: with every fault in the input.
    """
    raise_any(problems_of(restore, locals()))
    with task("Restoration", None), Names(net).in_errors():
        given, demand = read_for_restoration(net, profiles, islanded, step)
        site = in_emergency(given, demand)
        limits, step_mw, gaps = _frequency_limits(site, frequency, black_start)
        may, bound, stranded = site.widest.live.copy(), None, dict[tuple[int, int], str]()
        while True:
            search = Search(site, demand, may)
            found = search.best()
            bound = bound or (found.values, search.gap)
            report("ordering the operations", 0.8)
            writer = SheetWriter(
                site, demand, found, rests(given), start_delays_min(given), black_start, switching_min, limits, step_mw
            )
            sheet = writer.sheet()
            # A block that no order can pick up is given up from that step on, and the others are planned again.
            if not (new := {key: cause for key, cause in writer.stranded.items() if key not in stranded}):
                break
            stranded |= new
            for first, block in new:
                may[first:, block] = False
        gap = next(
            (
                1 - least / own
                for least, own in zip(bound[0][:-1], found.values, strict=False)
                if own > least * (1 + 1e-6)
            ),
            0.0,
        )
        gaps += found.proof.not_judged()
        for text in (gap_.text for gap_ in gaps if gap_.matters):
            warn(f"Not judged, and it probably matters. {text}")
        failures = [*dict.fromkeys(filter(None, found.proof.causes)), *writer.failures, *writer.stranded.values()]
        return Restoration(
            found.proof.plan,
            site.switches,
            demand,
            sheet,
            1 - (1 - gap) * (1 - bound[1]),
            _why_dark(site, demand, stranded),
            failures,
            [*_left_open(given, demand, islanded, black_start), *(own.text for own in gaps)],
            _assumed(given, limits if frequency is None else None, black_start),
            search.refused,
        )


def read_for_restoration(net: Net, profiles: GivenProfiles, islanded: bool, step: Length | None) -> tuple[Site, Demand]:
    site = Site.of(net, profiles, Options(step=step, default_limits=True, switching="scheduled"))
    if islanded:
        site = site.changed({("ext_grid", "in_service"): (True, False)})
    demand = read_demand(site)
    for message in site.widest_inputs[1]:
        if "cost row" not in message and "it has no price" not in message:  # running costs have no say here
            warn(message)
    return site, demand


def _frequency_limits(
    site: Site, given: FrequencyLimits | None, black_start: bool
) -> tuple[FrequencyLimits | None, Floats | None, list[Gap]]:
    """Also, as step x element, the most load that each could take on at once."""
    if not given and not gives_dynamics(site.net):
        return None, None, [Gap(f"{LEAD}: the net gives no data on inertia and droop.")]
    if not given and not black_start:
        return None, None, [Gap(f"{LEAD}: give frequency=FrequencyLimits(...), or ask for a black start.")]
    with held_warnings():
        inputs = site.widest_inputs[0]
        system = for_frequency(
            replace(inputs, options=replace(inputs.options, island_switches=None)), lacking := Findings()
        )
    if lacking.problems and not given:
        words = lacking_words(lacking.problems, site.system.names)
        return None, None, [Gap(f"{LEAD}: data are missing or faulty: {words}.", True)]
    lacking.tell()
    dynamics, (least_mw, most_mw) = dynamics_of(system), system.injection_limits_mw
    step_mw = (most_mw - least_mw.clip(None, 0)) * system.elements.grid_forming
    step_mw[:, dynamics.element[dynamics.is_machine]] = largest_step_mw(system)[:, dynamics.is_machine]
    return given or FrequencyLimits(USUAL_DEVIATION * site.net.f_hz, margin=0), step_mw, []


def _why_dark(site: Site, demand: Demand, stranded: dict[tuple[int, int], str]) -> list[str]:
    """By block, should it be dark."""
    found = np.full(
        site.switches.blocks, "the sources, their energy or the network's limits do not allow it", dtype=object
    )
    # An island of the readiness sheds load by load, so it may serve an earlier tier that is dark here.
    critical = (demand.critical_mw > 0).any(axis=0) & (demand.block >= 0)
    for block in np.unique(demand.block[critical]).tolist():
        if len(tiers := np.unique(demand.priority[critical & (demand.block == block)])) > 1:
            named = joined([f"{tier:g}" for tier in tiers])
            found[block] += f", and no operable switch parts the load of priority {named} in its block"
    found[~site.widest.live.all(axis=0)] = "no operable switch leads to a source that can form a grid"
    for (_, block), cause in stranded.items():
        found[block] = f"it cannot be picked up: {cause}"
    found[site.switches.damaged] = "no operable switch parts it from the damage"
    return list(found)


def _left_open(site: Site, demand: Demand, islanded: bool, black_start: bool) -> list[str]:
    found = ["Forecast errors, and the failure of a source or a switch: no reserve is held."]
    if islanded and len(site.net.ext_grid):
        found.append(
            "The way to the lost grid is taken to be open at each ext_grid. Open it first: the sheet does not."
        )
    if start_delays_min(site).any():
        found.append(
            "The energy that storage gives while a unit starts: the plan has the unit for the whole of that step."
        )
    if site.on_grid.any():
        found.append("Protection and motor starts in what the grid feeds: see fault_clearing(.plan, islanded=False).")
    if (demand.cold_load_factor > 1).any():
        found.append("The energy that cold load draws beyond its profile: only its power is held.")
    else:
        found.append("Cold load: no load has a cold_load_factor.")
    if not black_start and may_form(site.system)[:, site.system.elements.table != "ext_grid"].any():
        found.append("The first instant of an island: see islanding_readiness, or black_start=True.")
    return found + [line for data in site.system.features for line in data.not_judged_in_islands()]


def _assumed(site: Site, limits: FrequencyLimits | None, black_start: bool) -> list[str]:
    found = ["A block is served whole or dark, but for load that is not critical, which is shed as needed."]
    if not len(site.switches):
        found.append("No switch is operable. Set net.switch['operable'] for those that are.")
    price = site.table("load").series("shed_cost_per_mwh")
    if np.isnan(price).any() or len(site.net.motor):
        assumed = "10,000 per MWh" if np.isnan(price).all() else "as much as the dearest"
        found.append(f"Load without a shed_cost_per_mwh is worth {assumed}.")
    units = site.system.units
    if (endless := (np.isinf(units.p_max_mw) & units.available).any(axis=0)).any():
        named = listed(site.system.names.each(np.array(units.names)[endless]), 4)
        found.append(f"{named} can give any power, since no maximum is set.")
    if limits:
        found.append(f"A pickup of load may lower the frequency by {limits.max_deviation_hz:g} Hz.")
    if black_start:
        found.append("Sources and switches need no outside power to start, and running islands can be synchronised.")
    return found
