"""What is wrong or doubtful in the input."""

from __future__ import annotations

from dataclasses import dataclass, field

from pp_reserve.errors import Problem, raise_any, warn


@dataclass
class Findings:
    """Everything wrong or doubtful in the input, gathered so that the user hears of it all at once."""

    problems: list[Problem] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def tell(self, warns: bool = True) -> None:
        """Raise the problems, and only then give the warnings, unless they have been given before."""
        raise_any(self.problems)
        for message in dict.fromkeys(self.warnings) if warns else ():
            warn(message)
