"""The stages of a study, gathered into what its report shows."""

from __future__ import annotations

import re
from collections.abc import Sequence

from pp_reserve.measures.unset_limits import beyond_usual
from pp_reserve.report.charts import Chart
from pp_reserve.report.page import Summary, VerdictWords, laid_out, page
from pp_reserve.report.plan_charts import plan_charts
from pp_reserve.report.verdict import PROOFS, missed_requirements, requirements, shedding
from pp_reserve.results.stage import Stage

# The verdict has these lines of a text summary already.
IN_THE_VERDICT = ("Verdict", "Not", "Not judged", "Beyond the usual")
# A label and its text, which may go on in lines that are indented further.
ROW = re.compile(r"^  ([A-Z]\w*(?: [a-z]+)*(?: \d+(?=  ))?) +(\S.*(?:\n {3,}\S.*)*)", re.MULTILINE)
# Warnings that the verdict gives in its own words.
SAID_ELSEWHERE = ("Not judged, and", "No plan meets every", "The plan goes beyond the usual", "The plan itself misses")
# A page has room for longer labels than a terminal.
LABELS = {"For the mean": "Planning for the mean instead", "Operated": "Yearly cost when operated"}
LABELS |= {"As it is": "Doing nothing", "Present cost": "Net present cost", "Energy cost": "Cost of energy"}
LABELS |= {"Resilience": "Price of the resilience", "Curve": "By hours of ride-through"}


def page_of(stages: Sequence[Stage], title: str | None, currency: str) -> str:
    heading = title or str(stages[-1]._view().net.name or "Reserve schedule")
    assumed = list(dict.fromkeys(line for stage in stages[::-1] for line in stage._assumed()))
    return page(heading, verdict_of(stages), summaries_of(stages), charts_of(stages, currency), assumed, currency)


def verdict_of(stages: Sequence[Stage]) -> VerdictWords:
    first, last = stages[0]._view(), stages[-1]._view()
    missed = list(dict.fromkeys(line for stage in stages for line in _missed(stage)))
    unusual = beyond_usual(last.system, last.tables)
    met = "Every requirement is met" + ", but usual limits are exceeded" * bool(unusual)
    headlines = (stage._headline(bool(missed)) for stage in stages[1:] or stages)
    headline = next(filter(None, headlines), None) or ("Requirements are missed" if missed else met)
    caveats = shedding(stages[-1]._scenario_views()) + ["No reserve was asked for."] * (
        not first.internals.followed_options.reserve
    )
    if (penalty := last.internals.costs_by_step["contract"].sum()) >= 0.005:
        caveats.append(f"Tie swings beyond the contract's band cost {penalty:,.2f} in penalties.")
    warned = dict.fromkeys(line for stage in stages for line in stage._warnings())
    gaps = list(dict.fromkeys(line for stage in stages[::-1] for line in stage._left_open()))
    pressing = [gap for gap in gaps if any(line.endswith(gap) for line in warned)]
    left_open = {
        "Warnings": [line for line in warned if not line.startswith(SAID_ELSEWHERE)],
        "Beyond the usual limits, where the net sets none": unusual,
        "Not judged, and it probably matters": pressing,
        "Not judged": [gap for gap in gaps if gap not in pressing],
    }
    remedies = next(filter(None, (stage._remedies_shown() for stage in stages)), None)
    holds = " ".join([requirements(first), *caveats])
    passes = stages[min(1, len(stages) - 1)]._passes() and not unusual
    return VerdictWords(headline, missed, holds, PROOFS[first.options.network], left_open, remedies, passes)


def _missed(stage: Stage) -> list[str]:
    own = [f"{line[0].upper()}{line[1:]}." for line in stage._own_misses()]
    return missed_requirements(stage._view(), stage._violations()) + own


def summaries_of(stages: Sequence[Stage]) -> list[Summary]:
    """Each stage's own text summary. Lines without a label are reasons, which the verdict has."""
    found = []
    for stage in stages:
        for block in re.split(r"\n(?=\S)", str(stage)):
            head, labelled = block.partition("\n")[0], ROW.finditer(block)
            rows = {
                LABELS.get(row[1], row[1]): re.sub(r"\n +", "\n", row[2])
                for row in labelled
                if row[1] not in IN_THE_VERDICT
            }
            found.append(Summary(head, stage._summary_rows(rows)))
        found += stage._own_tables()
    return found


def charts_of(stages: Sequence[Stage], currency: str) -> list[Chart]:
    view = stages[-1]._view()
    found = [chart for stage in stages[::-1] for chart in stage._own_charts(currency)]
    titles = [chart.title for chart in found]
    islanding = not any(stage._judges_islanding() for stage in stages)
    found += [chart for chart in plan_charts(view, islanding) if chart.title not in titles]
    # A later stage has costs of its own only if it has a plan of its own.
    costed = stages[0] if view.internals.tables is stages[0]._view().internals.tables else stages[-1]
    costs = costed._cost_chart(currency)
    return laid_out([*found, costs] if costs else found)
