"""Fills in the parts of the manual that the code declares. mkdocs calls it for each page."""

import argparse
import inspect
import json
import re
from types import NoneType
from typing import Literal, get_args, get_origin

from pp_reserve.cli import parser
from pp_reserve.files.schema import SCHEMA
from pp_reserve.system.declared import Declared, alternatives, checks_of
from pp_reserve.system.horizon import Length

COMMANDS = "<!-- The subcommands and their flags, from the parser -->"
KEYS = re.compile(r"<!-- The keys of \[(\w+)\], from the code -->")


def commands() -> str:
    """A section for each subcommand, with its help text."""
    actions = parser()._actions  # noqa: SLF001, argparse has no public way to its subcommands
    (subcommands,) = (action.choices for action in actions if isinstance(action.choices, dict))
    sections = []
    for name, command in subcommands.items():
        command.formatter_class = lambda prog: argparse.HelpFormatter(prog, width=100)  # not that of the terminal
        sections.append(f"### {name}\n\n```text\n{command.format_help()}```")
    return "\n\n".join(sections)


def keys(table: str) -> str:
    """A row for each key of this table of a study file that is an argument of a function."""
    rows = [
        f"| `{name}` | {values(name, own.kind)} | {default(own.default)} | {own.meaning.replace('|', '&#124;')} |"
        for name, own in SCHEMA[table].items()
        if isinstance(own, Declared)
    ]
    return "\n".join(["| Key | Takes | Default | Meaning |", "|---|---|---|---|", *rows])


def values(name: str, kind: object) -> str:
    (kind,) = (one for one in alternatives(kind) if one is not NoneType)
    if get_origin(kind) is Literal:
        return ", ".join(f'`"{word}"`' for word in get_args(kind))
    if ranges := [check.words(name) for check in checks_of(kind) if hasattr(check, "words")]:
        return ranges[0]
    if kind == Length:
        return "a duration"
    plain = getattr(kind, "__origin__", kind) if checks_of(kind) else kind
    if (get_origin(plain) or plain).__name__ == "Sequence":
        return "a list"
    return {bool: "`true`, `false`", str: "text"}.get(plain, "see below")


def default(value: object) -> str:
    return "" if value in (None, (), inspect.Parameter.empty) else f"`{json.dumps(value)}`"


def on_page_markdown(markdown: str, **_: object) -> str:
    markdown = KEYS.sub(lambda found: keys(found[1]), markdown)
    return markdown.replace(COMMANDS, commands()) if COMMANDS in markdown else markdown
