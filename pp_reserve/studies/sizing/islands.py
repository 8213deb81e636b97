"""What readiness says of a design that was sized for islanding."""

from __future__ import annotations

from functools import partial

import pandas as pd

from pp_reserve.arrays import Integers
from pp_reserve.errors import held_warnings, warn
from pp_reserve.model.contingencies.search import Optimiser
from pp_reserve.results.plan import internals
from pp_reserve.results.stage import by_cause
from pp_reserve.security.criteria.criterion import Criterion
from pp_reserve.security.islanding import Islanding, Question
from pp_reserve.security.not_judged import FOLLOWS_THE_FORECAST
from pp_reserve.security.survival import Judge, criteria_of, left_open
from pp_reserve.studies.parts import Found, in_parts, parts_of
from pp_reserve.studies.sizing.choice import Chooser
from pp_reserve.studies.sizing.search import Design
from pp_reserve.system.rules.ride_through import RideThrough


def in_islands(chooser: Chooser, design: Design) -> tuple[list[str], list[str]]:
    """Why its islands fail, and what is not judged of them.

    A valid plan has shown what its rules ask. So it is judged again only for the criteria that no rule holds.
    """
    options, failures, gaps = chooser.options, list[str](), list[str]()
    for plan in design.operated.plans if options.ride_through_h or options.covers_islanding else ():
        with held_warnings():
            asked = Islanding.of(internals(plan), Question.of_rules(options))
            criteria, causes = criteria_of(asked), pd.Series("", plan.times)
            at_once = (one.at_islanding() for one in criteria if asked.question.is_seamless and not one.is_precondition)
            has_no_rule = asked.first not in (asked, None)  # load that is never dark, beside an interruption
            if (
                not plan.ok
                or has_no_rule
                or any(one.judges_states for one in criteria)
                or any(any(own or ()) for own in at_once)
            ):
                job = partial(_causes, criteria=criteria)
                causes[:] = in_parts(job, asked, parts_of(asked), chooser.spread, ("sizing",))["cause"]
            failures += by_cause("not ready for islanding", causes)
            found = left_open(asked, criteria, (causes == "").to_numpy(), asked.interruptions_h[-1] or 0.0)
        gaps += [gap.text for gap in (*found, FOLLOWS_THE_FORECAST)]
        if options.network != "ac":
            gaps.append(
                f'The islands\' losses, voltages and loadings: they need network="ac", not "{options.network}".'
            )
            if any(rule.covers_islanding for rule in options.rules(RideThrough)):
                gaps.append('The reserve for the first moment of an island: RideThrough holds it with network="ac".')
    if failures and design.operated.ok and options.ride_through_h and options.network != "ac":
        warn(
            f'The design is not ready for islanding. With network="{options.network}", RideThrough sizes neither for '
            'the first moment of an island nor for its losses and network limits. Size with network="ac".'
        )
    return failures, list(dict.fromkeys(gaps))


def _causes(asked: Islanding, steps: Integers, criteria: list[Criterion]) -> Found:
    judge = Judge(asked, criteria, Optimiser(asked.planned.options, asked.system.scale_mw))
    return {"cause": judge.survival(steps, in_full=False).cause.astype(str)}
