"""The reference of commands, made from what `esg COMMAND --help` prints."""

import inspect
import re

import click

from esg.cli.main import main
from manual import markdown

_WORDS = {"INTEGER": "whole number", "FLOAT": "number", "TEXT": "text", "PATH": "path"}


def page() -> str:
    """Return a section for each command."""
    top = click.Context(main, info_name="esg")
    sections = []
    for name in main.list_commands(top):
        context = click.Context(main.get_command(top, name), top, info_name=name)
        sections += _section(context)
    return "\n\n".join(sections)


def _section(context: click.Context) -> list[str]:
    command = context.command
    usage = " ".join([context.command_path, *command.collect_usage_pieces(context)])
    blocks = [f"## {context.command_path}", f"```text\n{usage}\n```"]
    for text in (command.help, command.epilog):
        blocks += map(_paragraph, inspect.cleandoc(text or "").split("\n\n"))
    flags = [entry for entry in command.params if isinstance(entry, click.Option)]
    rows = [_row(flag, context) for flag in flags if not flag.hidden]
    return [*blocks, markdown.table(("Flag", "Takes", "Default", "Meaning"), rows)]


def _row(flag: click.Option, context: click.Context) -> tuple[str, str, str, str]:
    names = " ".join(f"`{name}`" for name in [*flag.opts, *flag.secondary_opts])
    meaning, default = markdown.split_default(flag.help or "")
    default = "required" if flag.required else flag.get_help_extra(context).get("default", default)
    return names, _takes(flag, context), markdown.plain(default), markdown.plain(meaning)


def _takes(flag: click.Option, context: click.Context) -> str:
    """Return what follows a flag: nothing, its choices, a kind of value, or a form such as A=B."""
    if flag.is_flag:
        return ""
    form = flag.make_metavar(context)
    if re.fullmatch(r"\[?[^|=\[\]]+(\|[^|=\[\]]+)+\]?", form):
        return ", ".join(f"`{choice}`" for choice in form.strip("[]").split("|"))
    return _WORDS.get(form.removesuffix(" RANGE"), f"`{form}`")


def _paragraph(text: str) -> str:
    """Return a paragraph of help. One that starts with a backspace keeps its lines, as in click."""
    if text.startswith("\b"):
        return f"```text{text[1:]}\n```"
    return markdown.plain(text)
