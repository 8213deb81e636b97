"""What is wrong or doubtful in the input."""

from __future__ import annotations

from dataclasses import dataclass, field

from pp_reserve.errors import Problem


@dataclass
class Findings:
    """Everything wrong or doubtful in the input, gathered so that the user hears of it all at once."""

    problems: list[Problem] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
