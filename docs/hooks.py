"""Fills in the parts of the manual that the code declares. mkdocs calls it for each page."""

import argparse

from pp_reserve.cli import parser

COMMANDS = "<!-- The subcommands and their flags, from the parser -->"


def commands() -> str:
    """A section for each subcommand, with its help text."""
    actions = parser()._actions  # noqa: SLF001, argparse has no public way to its subcommands
    (subcommands,) = (action.choices for action in actions if isinstance(action.choices, dict))
    sections = []
    for name, command in subcommands.items():
        command.formatter_class = lambda prog: argparse.HelpFormatter(prog, width=100)  # not that of the terminal
        sections.append(f"### {name}\n\n```text\n{command.format_help()}```")
    return "\n\n".join(sections)


def on_page_markdown(markdown: str, **_: object) -> str:
    return markdown.replace(COMMANDS, commands()) if COMMANDS in markdown else markdown
