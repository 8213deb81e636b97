"""The report: the verdict and its reasons first, then the charts."""

from __future__ import annotations

import json
import re
from html import escape
from itertools import groupby
from pathlib import Path
from typing import Any

from pp_reserve import __version__
from pp_reserve.atomic import write_text
from pp_reserve.report.charts import Chart, bars
from pp_reserve.report.plan_charts import plan_charts
from pp_reserve.report.plan_view import PlanView
from pp_reserve.report.study_charts import study_charts
from pp_reserve.report.verdict import caveats, headline, left_open, missed_requirements
from pp_reserve.report.words import INDICES, LABELS, PROOFS, joined, requirements
from pp_reserve.results.dispatched import Dispatched
from pp_reserve.results.figures import plan_of
from pp_reserve.results.plan import Plan
from pp_reserve.results.sizing import Sizing
from pp_reserve.results.stochastic import StochasticPlan

# The page may load nothing from anywhere.
POLICY = "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; img-src data: blob:"
MOST_STEPS_SHOWN, STEPS_SHOWN, MOST_REASONS = 300, 168, 20
STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #28313c; background: #f3f5f8; margin: 0 }
main { max-width: 1180px; margin: auto; padding: 24px 20px }
h1 { font-size: 26px; margin: 0 0 14px } h2 { font-size: 16px; margin: 0 }
section { background: white; border: 1px solid #dfe3e9; border-radius: 8px; padding: 14px 18px; min-width: 0 }
.grid { display: grid; grid-template-columns: 1fr 1fr; gap: 14px } .wide { grid-column: 1 / -1 }
.verdict { border-left: 6px solid #2e8b57 } .verdict.missed { border-left-color: #c0392b }
.verdict h2 { font-size: 20px } .verdict ul, .verdict p { margin: 6px 0 0 }
.note, footer { color: #6b7480; font-size: 13px; margin: 2px 0 0 } footer { margin-top: 16px }
table { border-collapse: collapse; margin-top: 6px }
td, th { padding: 2px 18px 2px 0; text-align: left; vertical-align: top }
th { color: #6b7480; font-weight: 500; white-space: nowrap } td { overflow-wrap: anywhere }
@media (max-width: 800px) { .grid { grid-template-columns: 1fr } }
@media print { body { background: white } section { break-inside: avoid } }
"""
DRAW = """
JSON.parse(document.getElementById("figures").textContent).forEach((figure, k) => Plotly.newPlot(
  "chart-" + k, figure.data, figure.layout,
  {responsive: true, doubleClick: "reset+autosize", displaylogo: false,
   modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]]}));
"""


def write_page(results: list[Any], path: Path, title: str | None, currency: str) -> None:
    write_text(path, page(results, title, currency))


def page(results: list[Any], title: str | None, currency: str) -> str:
    from plotly.offline import get_plotlyjs

    heading = escape(title or str(plan_of(results[-1])._inputs.net.name or "Reserve schedule"))
    shown = charts(results, currency)
    cards = [
        f'<section class="{"wide" if chart.wide else ""}"><h2>{escape(chart.title)}</h2>'
        f'<p class="note">{escape(chart.note)}</p><div id="chart-{k}"></div></section>'
        for k, chart in enumerate(shown)
    ]
    # No text in the data can then end its script element.
    figures = json.dumps([chart.figure() for chart in shown], allow_nan=False, separators=(",", ":")).replace(
        "<", "\\u003c"
    )
    money = f" Money is in {escape(currency)}." if currency else ""
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{POLICY}"><link rel="icon" href="data:,">
<title>{heading}</title><style>{STYLE}</style></head>
<body><main><h1>{heading}</h1><div class="grid">{verdict(results)}{summaries(results)}
{"".join(cards)}</div>
<footer>Made by pp_reserve {__version__}.{money}
Balanced, steady-state results: no frequency dynamics or protection.</footer>
</main><script type="application/json" id="figures">{figures}</script>
<script>{get_plotlyjs()}</script><script>{DRAW}</script></body></html>
"""


def verdict(results: list[Any]) -> str:
    if missed := missed_requirements(results):
        more = [f"And {len(missed) - MOST_REASONS} more."] * (len(missed) > MOST_REASONS)
        body = "<ul>" + "".join(f"<li>{escape(reason)}</li>" for reason in missed[:MOST_REASONS] + more) + "</ul>"
    else:
        plan = plan_of(results[0])
        words = [f"The plan holds {joined(requirements(plan))}.", *caveats(results)]
        body = f'<p>{escape(" ".join(words))}</p><p class="note">{PROOFS[plan._options.network]}</p>'
    for heading, lines in left_open(results).items():
        body += f"<p><b>{heading}</b></p><ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>"
    head = headline(results, bool(missed))
    return f'<section class="wide verdict{" missed" if missed else ""}"><h2>{head}</h2>{body}</section>'


def summaries(results: list[Any]) -> str:
    """Each result's own text summary, as a table. Lines without a label are reasons, which the verdict has."""
    cards = []
    for result in results:
        for head, *lines in (block.splitlines() for block in re.split(r"\n(?=\S)", str(result))):
            found = (re.fullmatch(r"  ([A-Z]\w*(?: [a-z]+)*) +(\S.*)", line) for line in lines)
            pairs = {row[1]: row[2] for row in found if row and row[1] not in ("Verdict", "Not", "Beyond the usual")}
            if isinstance(result, Dispatched):
                pairs.pop("Indices", None)
                pairs |= {INDICES[name]: f"{100 * value:.3g} %" for name, value in result.indices.dropna().items()}
            rows = "".join(
                f"<tr><th>{escape(LABELS.get(name, name))}</th><td>{escape(text)}</td></tr>"
                for name, text in pairs.items()
            )
            content = f"<h2>{escape(head)}</h2><table>{rows}</table>" if rows else escape(head)
            cards.append(f'<section class="wide">{content}</section>')
    return "".join(cards)


def charts(results: list[Any], currency: str) -> list[Chart]:
    plan = plan_of(results[-1])
    view = PlanView(plan)
    found = [chart for result in results[::-1] for chart in study_charts(result, currency)] + plan_charts(view)
    if not any(isinstance(result, Sizing) for result in results):
        costed = next((result for result in results[::-1] if isinstance(result, Plan | StochasticPlan)), plan)
        note = (
            "Both layers. Tracking is a penalty, not money spent."
            if isinstance(costed, Dispatched)
            else "Expected over the scenarios; revenue is below zero."
            if isinstance(costed, StochasticPlan)
            else "By kind; revenue is below zero."
        )
        found.append(bars("Costs", note, currency, costed.costs))
    if len(plan.times) > MOST_STEPS_SHOWN:
        edges = view.clock.edges
        for chart in found:
            if chart.traces and chart.traces[0].get("x") == edges:
                chart.layout["xaxis"] = {"range": [edges[0], edges[STEPS_SHOWN]]}
                chart.note += " Double-click for the whole horizon."
    _fill_rows(found)
    return found


def _fill_rows(found: list[Chart]) -> None:
    """A half-width chart with no partner takes the whole row."""
    for wide, group in groupby(found, lambda chart: chart.wide):
        run = list(group)
        if not wide and len(run) % 2:
            run[-1].wide = True


def overview(results: list[Any]) -> Any:
    from plotly.subplots import make_subplots

    shown = [chart for chart in charts(results, "") if chart.over_time]
    figure = make_subplots(
        len(shown),
        shared_xaxes=True,
        subplot_titles=[chart.title for chart in shown],
        vertical_spacing=0.25 / len(shown),
    )
    for row, chart in enumerate(shown, 1):
        for trace in chart.traces:
            figure.add_trace(trace | {"legendgroup": chart.title, "legendgrouptitle": {"text": chart.title}}, row, 1)
        figure.update_yaxes(title_text=chart.unit, row=row)
    return figure.update_layout(
        template="plotly_white", height=240 * len(shown) + 100, hovermode="x unified", legend_groupclick="toggleitem"
    )


def notebook_view(results: list[Any]) -> str:
    """The verdict and the figures. Charts would put megabytes into every cell; `plot()` shows them."""
    return f"<div>{verdict(results)}{summaries(results)}</div>".replace("h2>", "h4>")
