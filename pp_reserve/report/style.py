"""How the report looks, on a screen and on A4."""

STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #28313c; background: #f3f5f8; margin: 0 }
main { max-width: 1180px; margin: auto; padding: 24px 20px }
h1 { font-size: 26px; margin: 0 0 14px } h2 { font-size: 16px; margin: 0 } h3 { font-size: 14px; margin: 10px 0 0 }
section { background: white; border: 1px solid #dfe3e9; border-radius: 8px; padding: 14px 18px; min-width: 0 }
h1, li, p { overflow-wrap: anywhere } ul { margin: 6px 0 0; padding-left: 22px }
.grid { display: grid; grid-template-columns: 1fr 1fr; gap: 14px } .wide { grid-column: 1 / -1 }
.verdict { border-left: 6px solid #2f6db5 } .met { border-left-color: #2e8b57 } .missed { border-left-color: #c0392b }
.verdict h2 { font-size: 20px } .verdict p { margin: 6px 0 0 } .beside { font-size: 14px } .beside ul { margin: 2px 0 }
.note, footer { color: #6b7480; font-size: 13px; margin: 2px 0 0 } footer { margin-top: 16px }
table { border-collapse: collapse; margin-top: 6px }
td, th { padding: 2px 18px 2px 0; text-align: left; vertical-align: top }
th { color: #6b7480; font-weight: 500; white-space: nowrap } td { overflow-wrap: anywhere; white-space: pre-line }
.figure { white-space: nowrap; text-align: right }
@media screen and (max-width: 800px) { .grid { grid-template-columns: 1fr } }
@page { size: A4; margin: 14mm }
@media print {
  body { background: white; font-size: 12px; print-color-adjust: exact } .beside, .note, h3 { font-size: 11px }
  main { padding: 0 } .grid { display: block } section { margin-bottom: 10px; padding: 10px 14px }
  .chart, tr, li { break-inside: avoid } h2, h3 { break-after: avoid } .modebar-container { display: none }
}
"""
# plotly sizes its charts in pixels, and does not notice a printer. 650 of them fit on A4.
DRAW = """
const figures = JSON.parse(document.getElementById("figures").textContent);
const buttons = [["toImage", "zoom2d", "pan2d", "resetScale2d"]];
const draw = paper => figures.forEach((figure, k) => Plotly.newPlot(
  "chart-" + k, figure.data,
  {...structuredClone(figure.layout), ...(paper ? {width: 650, height: Math.min(figure.layout.height, 265)} : {})},
  {responsive: !paper, doubleClick: "reset+autosize", displaylogo: false, modeBarButtons: buttons}));
draw(false);
addEventListener("beforeprint", () => draw(true));
addEventListener("afterprint", () => draw(false));
"""
