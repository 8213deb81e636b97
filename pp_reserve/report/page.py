"""The report: the verdict and its reasons first, then the charts."""

from __future__ import annotations

import json
from html import escape
from itertools import groupby
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from pp_reserve import __version__
from pp_reserve.report.charts import Chart, Clock

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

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
.figure { white-space: nowrap; text-align: right }
@media (max-width: 800px) { .grid { grid-template-columns: 1fr } }
@media print { body { background: white } section { break-inside: avoid } }
"""
DRAW = """
JSON.parse(document.getElementById("figures").textContent).forEach((figure, k) => Plotly.newPlot(
  "chart-" + k, figure.data, figure.layout,
  {responsive: true, doubleClick: "reset+autosize", displaylogo: false,
   modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]]}));
"""


class Remedies(NamedTuple):
    best: str
    table: pd.DataFrame | None
    steps: int


class Verdict(NamedTuple):
    headline: str
    missed: list[str]
    holds: str  # said only if nothing is missed, like the proof
    proof: str
    left_open: dict[str, list[str]]  # by heading: what stands beside it, whichever way it goes
    remedies: Remedies | None = None


class Summary(NamedTuple):
    head: str
    rows: dict[str, str]


def page(title: str, verdict: Verdict, summaries: list[Summary], shown: list[Chart], currency: str) -> str:
    from plotly.offline import get_plotlyjs

    heading = escape(title)
    sections = [
        f'<section class="{"wide" if chart.wide else ""}"><h2>{escape(chart.title)}</h2>'
        f'<p class="note">{escape(chart.note)}</p><div id="chart-{number}"></div></section>'
        for number, chart in enumerate(shown)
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
<body><main><h1>{heading}</h1><div class="grid">{cards(verdict, summaries)}
{"".join(sections)}</div>
<footer>Made by pp_reserve {__version__}.{money}
Balanced three-phase results, without protection. The frequency is judged only where it is shown.</footer>
</main><script type="application/json" id="figures">{figures}</script>
<script>{get_plotlyjs()}</script><script>{DRAW}</script></body></html>
"""


def cards(verdict: Verdict, summaries: list[Summary]) -> str:
    return _verdict_card(verdict) + _remedies_card(verdict.remedies) + "".join(map(_summary_card, summaries))


def _verdict_card(verdict: Verdict) -> str:
    if missed := verdict.missed:
        body = _list(missed[:MOST_REASONS] + [f"And {len(missed) - MOST_REASONS} more."] * (len(missed) > MOST_REASONS))
    else:
        body = f'<p>{escape(verdict.holds)}</p><p class="note">{verdict.proof}</p>'
    body = (f"<p><b>Remedy:</b> {escape(verdict.remedies.best)}</p>" if verdict.remedies else "") + body
    body += "".join(f"<p><b>{heading}</b></p>{_list(lines)}" for heading, lines in verdict.left_open.items() if lines)
    return f'<section class="wide verdict{" missed" if missed else ""}"><h2>{verdict.headline}</h2>{body}</section>'


def _remedies_card(remedies: Remedies | None) -> str:
    if remedies is None or remedies.table is None or remedies.table.empty:
        return ""
    rows = ["<th>Change</th><th>Steps ready</th><th>Investment</th><th>Yearly cost</th>"]
    for row in remedies.table.to_dict("records"):
        words = escape(row["change"][0].upper() + row["change"][1:]) + " (the plan misses a requirement)" * (
            not row["ok"]
        )
        figures = (
            f"{row['ready_steps']} of {remedies.steps}",
            f"{row['investment']:,.0f}",
            f"{row['yearly_cost']:z,.0f}",
        )
        cells = "".join(f'<td class="figure">{figure}</td>' for figure in figures)
        rows.append(f"<td>{f'<b>{words}</b>' if row['best'] else words}</td>{cells}")
    note = (
        "Cheapest first, and the best in bold. Each was made on a copy of the net and run. Equipment is at assumed "
        "prices unless you gave some, and settings, dropped load and breaks in supply have no price."
    )
    table = "".join(f"<tr>{row}</tr>" for row in rows)
    return f'<section class="wide"><h2>Remedies</h2><p class="note">{note}</p><table>{table}</table></section>'


def _list(lines: list[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>"


def _summary_card(summary: Summary) -> str:
    rows = "".join(f"<tr><th>{escape(name)}</th><td>{escape(text)}</td></tr>" for name, text in summary.rows.items())
    content = f"<h2>{escape(summary.head)}</h2><table>{rows}</table>" if rows else escape(summary.head)
    return f'<section class="wide">{content}</section>'


def laid_out(charts: list[Chart], clock: Clock) -> list[Chart]:
    """A long horizon opens on its first steps, and a half-width chart with no partner takes the whole row."""
    for chart in charts if len(clock.edges) - 1 > MOST_STEPS_SHOWN else ():
        if chart.traces and chart.traces[0].get("x") == clock.edges:
            chart.layout["xaxis"] = {"range": [clock.edges[0], clock.edges[STEPS_SHOWN]]}
            chart.note += " Double-click for the whole horizon."
    for wide, group in groupby(charts, lambda chart: chart.wide):
        run = list(group)
        if not wide and len(run) % 2:
            run[-1].wide = True
    return charts


def overview(charts: list[Chart]) -> Figure:
    from plotly.subplots import make_subplots

    shown = [chart for chart in charts if chart.over_time]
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
