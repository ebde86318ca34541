"""The command line. It parses, and delegates."""

import os
from importlib import import_module
from typing import Any

import click

from xcp.errors import InputError, MissingExtraError
from xcp.redaction import redact
from xcp.version import __version__

INTERRUPTED = 130

# Each is imported only when it runs.
COMMANDS = {
    "demo": "demo",
    "scan": "scan",
    "locate": "locate",
    "monitor": "monitor",
    "show": "show",
    "convert": "convert",
    "tables": "convert",
    "study": "study",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return getattr(import_module(f"xcp.cli.{COMMANDS[cmd_name]}"), cmd_name)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:
            # Files and clusters are closed by now. A normal exit would wait for running tasks.
            click.echo("\nAborted.", err=True)
            os._exit(INTERRUPTED)
        except click.exceptions.NoArgsIsHelpError:
            raise
        except click.UsageError as error:  # which may quote a stray URL
            raise click.UsageError(redact(error.format_message()), error.ctx) from None
        except BrokenPipeError:
            raise
        except (InputError, MissingExtraError, OSError) as error:
            from xcp.report.document import printable

            lines = redact(str(error)).split("\n")
            raise click.ClickException("\n".join(map(printable, lines))) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="xcp")
def main() -> None:
    """Did the way these series respond to a few regressors change, in which, and when?"""
