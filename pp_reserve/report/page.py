"""The report: the verdict and its reasons first, then the charts."""

from __future__ import annotations

import json
from collections.abc import Mapping
from html import escape
from itertools import groupby
from typing import NamedTuple

import pandas as pd

from pp_reserve import __version__
from pp_reserve.report.charts import Chart
from pp_reserve.report.style import DRAW, STYLE

# The page may load nothing from anywhere.
POLICY = "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; img-src data: blob:"
MOST_REASONS = 20


class Remedies(NamedTuple):
    best: str
    table: pd.DataFrame | None
    steps: int


class VerdictWords(NamedTuple):
    headline: str
    missed: list[str]
    holds: str  # said only if nothing is missed, like the proof
    proof: str
    left_open: dict[str, list[str]]  # by heading: what stands beside it, whichever way it goes
    remedies: Remedies | None = None
    passes: bool = True  # whether missing nothing is a clean pass


class Summary(NamedTuple):
    head: str
    rows: Mapping[str, str | tuple[str, ...]]
    columns: tuple[str, ...] = ()  # the headings, where each row has several figures


def page(
    title: str, verdict: VerdictWords, summaries: list[Summary], shown: list[Chart], assumed: list[str], currency: str
) -> str:
    from plotly.offline import get_plotlyjs

    heading = escape(title)
    sections = [
        f'<section class="chart{" wide" * chart.wide}"><h2>{escape(chart.title)}</h2>'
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
{"".join(sections)}<section class="wide"><h2>Assumptions</h2>{_list(assumed)}</section></div>
<footer>Made by pp_reserve {__version__}.{money}
Balanced three-phase results. Protection and the frequency are judged only where they are shown.</footer>
</main><script type="application/json" id="figures">{figures}</script>
<script>{get_plotlyjs()}</script><script>{DRAW}</script></body></html>
"""


def cards(verdict: VerdictWords, summaries: list[Summary]) -> str:
    return _verdict_card(verdict) + _remedies_card(verdict.remedies) + "".join(map(_summary_card, summaries))


def _verdict_card(verdict: VerdictWords) -> str:
    if missed := verdict.missed:
        body = _list(missed[:MOST_REASONS] + [f"And {len(missed) - MOST_REASONS} more."] * (len(missed) > MOST_REASONS))
    else:
        body = f'<p>{escape(verdict.holds)}</p><p class="note">{verdict.proof}</p>'
    body = (f"<p><b>Remedy:</b> {escape(verdict.remedies.best)}</p>" if verdict.remedies else "") + body
    kind = "missed" if missed else "met" if verdict.passes else "open"
    beside = "".join(f"<h3>{heading}</h3>{_list(lines)}" for heading, lines in verdict.left_open.items() if lines)
    body += f'<div class="beside">{beside}</div>'
    return f'<section class="wide verdict {kind}"><h2>{verdict.headline}</h2>{body}</section>'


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
    def cells(tag: str, texts: str | tuple[str, ...]) -> str:
        if isinstance(texts, str):
            return f"<td>{escape(texts)}</td>"
        return "".join(f'<{tag} class="figure">{escape(text)}</{tag}>' for text in texts)

    rows = f"<tr><th></th>{cells('th', summary.columns)}</tr>" * bool(summary.columns)
    rows += "".join(f"<tr><th>{escape(name)}</th>{cells('td', texts)}</tr>" for name, texts in summary.rows.items())
    content = f"<h2>{escape(summary.head)}</h2><table>{rows}</table>" if rows else escape(summary.head)
    return f'<section class="wide">{content}</section>'


def laid_out(charts: list[Chart]) -> list[Chart]:
    """Without those that show nothing. A half-width chart with no partner takes the whole row."""
    charts = [chart for chart in charts if not chart.is_blank]
    for wide, group in groupby(charts, lambda chart: chart.wide):
        run = list(group)
        if not wide and len(run) % 2:
            run[-1].wide = True
    return charts
