"""Words for those who use the command and not Python."""

IN_THE_SHELL = {
    "see .remedies()": "set remedies = true under [readiness]",
    "ee plan.check()": "ee violations.csv",
    "see .days": "see backtest.csv",
    "see .steps": "see readiness.csv",
}


def for_the_shell(text: str) -> str:
    """Results point to their Python attributes. Here they are files."""
    for python, shell in IN_THE_SHELL.items():
        text = text.replace(python, shell)
    return text
