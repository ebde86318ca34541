"""Help that lists a command's flags in groups."""

from collections.abc import Callable
from typing import Any

import click

from xcp.cli.cluster import stack

READING = "Reading files"
_ALWAYS_SHOWN = ("columns", "table")  # reading flags that choose the data


def group(title: str, *options: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Add options to a `GroupedCommand`, to be listed under this title."""

    def decorate(command: Any) -> Any:
        for parameter in stack(*options)(command).__click_params__:
            vars(parameter).setdefault("group", title)
        return command

    return decorate


class GroupedCommand(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["typed"] = list(args)  # for errors that give the command that would run
        return super().parse_args(ctx, args)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        groups: dict[str, list[tuple[str, str]]] = {}
        for option in self.params:
            if isinstance(option, click.Option) and (record := option.get_help_record(ctx)):
                title = "Data" if option.name in _ALWAYS_SHOWN else vars(option)["group"]
                groups.setdefault(title, []).append(record)
        reading = [flags.split()[0] for flags, _ in groups.pop(READING)]
        for title, records in groups.items():
            with formatter.section(title):
                formatter.write_dl(records)
        with formatter.section(READING):
            # Lines must not break at a flag's hyphens.
            flags = ", ".join(flag for flag in reading if not flag.startswith("--design-"))
            text = (
                "An error names the flag when a file needs one, and `xcp convert --help` explains "
                f"each: {flags}. For DESIGN, write --design-table, --design-columns and so on."
            )
            wrapped = click.wrap_text(text.replace("-", "\0"), formatter.width, "  ", "  ")
            formatter.write(wrapped.replace("\0", "-") + "\n")
