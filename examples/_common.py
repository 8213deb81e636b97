"""What the examples share: where their output goes, and the check that each plan must pass."""

import argparse
from pathlib import Path

import pandas as pd
import plotly.graph_objects as go

import pp_reserve as ppr


class Output:
    """The folder named on the command line, or results/NAME for the script NAME.py."""

    def __init__(self, description: str | None) -> None:
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("output_dir", nargs="?", type=Path, default=Path("results", Path(parser.prog).stem))
        self.folder: Path = parser.parse_args().output_dir
        self.folder.mkdir(parents=True, exist_ok=True)

    def table(self, name: str, title: str, table: pd.DataFrame, decimals: int = 2) -> None:
        """Print a table, and write it unrounded to NAME.csv."""
        print(f"\n{title}\n{table.round(decimals).to_string()}", flush=True)
        table.to_csv(self.folder / f"{name}.csv")

    def plot(self, name: str, title: str, table: pd.DataFrame, x: str, y: str) -> None:
        """Write NAME.html, which opens offline, with a line for each column."""
        mode = "lines+markers" if len(table) <= 30 else "lines"
        figure = go.Figure([go.Scatter(x=table.index, y=table[c], name=str(c), mode=mode) for c in table])
        figure.update_layout(
            title=title, xaxis_title=x, yaxis_title=y, legend_title=table.columns.name, template="plotly_white"
        )
        figure.write_html(self.folder / f"{name}.html", include_plotlyjs=True)


def checked(plan: ppr.Plan) -> ppr.Plan:
    """The plan, once the independent checker has found no violation in it."""
    violations = plan.check()
    assert violations.empty, violations
    return plan
