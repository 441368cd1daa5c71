"""The reference of commands, made from what `esg COMMAND --help` prints."""

import inspect

import click

from esg.cli.main import main
from manual import markdown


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
    rows = []
    for parameter in command.params:
        if isinstance(parameter, click.Option) and (record := parameter.get_help_record(context)):
            flag, _, value = record[0].replace(" / ", "/").partition(" ")
            choices = value.strip("[]").split("|")
            takes = ", ".join(f"`{word}`" for word in choices) if len(choices) > 1 else ""
            rows.append((f"`{flag}`", takes or markdown.plain(value), markdown.plain(record[1])))
    return [*blocks, markdown.table(("Flag", "Value", "Meaning"), rows)]


def _paragraph(text: str) -> str:
    """Return a paragraph of help. One that starts with a backspace keeps its lines, as in click."""
    if text.startswith("\b"):
        return f"```text{text[1:]}\n```"
    return markdown.plain(text)
