"""`storage_options` on the command line."""

import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import click

from xcp.redaction import MASK, SECRET_OPTION, redact_path


def _parse(context: click.Context, flag: click.Parameter, texts: Sequence[str]) -> Any:
    options = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not (name and equals):
            raise click.BadParameter("write it as NAME=VALUE, as in anon=true.")
        options[name] = value
        # A password of digits is still text.
        if value.startswith("{") or not SECRET_OPTION.search(name):
            with suppress(ValueError):
                options[name] = json.loads(value.lower() if value in ("True", "False") else value)
    return options or None


def storage_option(prefix: str = "") -> Any:
    """`--storage-option`, or `--output-storage-option` with the prefix "output-"."""
    meaning = "For a URL's file system, as in anon=true or endpoint_url=URL. Repeat for more."
    return click.option(
        f"--{prefix}storage-option",
        prefix.replace("-", "_") + "storage_options",
        multiple=True,
        metavar="NAME=VALUE",
        callback=_parse,
        help=f"As --storage-option, for the {prefix.rstrip('-')} alone." if prefix else meaning,
    )


def shared_options(options: Any, url: str | None, paths: Sequence[str | None]) -> Any:
    """`--storage-option`, if `url` is on the same service as the first URL among `paths`.

    So one service is never sent the credentials of another.
    """
    services = [service for path in paths if (service := _service(path))]
    return options if services and _service(url) == services[0] else None


def _service(path: str | None) -> str:
    from xcp.io.locations import OBJECT_STORES, last_link

    scheme, is_url, rest = last_link(path or "").partition("://")
    if not is_url or scheme in ("file", "local"):
        return ""
    return scheme if scheme in OBJECT_STORES else f"{scheme}://{rest.partition('/')[0]}"


def redact_command(words: Sequence[str]) -> list[str]:
    """A command line as it may be recorded: storage options keep their names, not their values."""
    masked = []
    for before, word in zip(["", *words], words, strict=False):
        flag, _, setting = word.partition("=")
        if before.startswith("--") and before.endswith("storage-option"):
            word = f"{flag}={MASK}"
        elif flag.startswith("--") and flag.endswith("storage-option") and setting:
            word = f"{flag}={setting.partition('=')[0]}={MASK}"
        masked.append(redact_path(word))
    return masked
