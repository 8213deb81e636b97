"""Makes the README's picture from today's report: python docs/images/make_report.py

It needs the test extra, and Chromium on the PATH.
"""

import shutil
import tempfile
import warnings
from pathlib import Path

from playwright.sync_api import sync_playwright

import pp_reserve as ppr

WIDTH = 1100


def main() -> None:
    warnings.simplefilter("ignore", ppr.PlanWarning)  # the report has them
    study = ppr.load_study("lv14")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        report = Path(folder, "report.html")
        study.run().to_html(report, study.title, study.currency)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": WIDTH, "height": 1400})
        page.goto(report.as_uri())
        page.wait_for_selector(".legendtext")
        box = page.locator("section.chart").first.bounding_box()
        area = {"x": 0, "y": 0, "width": WIDTH, "height": box["y"] + box["height"] + 10}
        page.screenshot(path=Path(__file__).with_name("report.png"), clip=area)


if __name__ == "__main__":
    main()
