"""One-bus cases whose values come from a separate implementation of the equations."""

import json
from pathlib import Path

import pandas as pd
import pytest
from helpers import checked
from nets import TABLES, one_bus

import pp_reserve as ppr

CASES = [
    case for path in sorted(Path(__file__).with_name("cases").glob("*.json")) for case in json.loads(path.read_text())
]


def inputs_of(case):
    net = one_bus(**{table: case.get(table, []) for table in TABLES})
    wide = pd.DataFrame(case["profiles"])
    options = dict(case.get("options", {}), network="none", gap=1e-6, step=f"{case['step_min']}min")
    options["reserve"] = [
        getattr(ppr, rule["rule"])(**{key: value for key, value in rule.items() if key != "rule"})
        for rule in options.get("reserve", [])
    ]
    if "contract" in options:
        options["contract"] = ppr.VariabilityContract(**options["contract"])
    if "commitment_step_min" in options:
        options["commitment_step"] = f"{options.pop('commitment_step_min')}min"
    return net, wide, options


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_case(case):
    net, profiles, options = inputs_of(case)
    if "budget" in case:
        result = ppr.robustness(net, profiles, budget=case["budget"], **options)
        checked(result.plan)
        assert result.alpha == pytest.approx(case["expected"], abs=1e-4)
    else:
        assert checked(ppr.schedule(net, profiles, **options)).cost == pytest.approx(case["expected"], abs=2e-3)
