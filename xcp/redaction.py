"""Keep passwords and tokens out of results, messages and logs."""

import logging
import re
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import unquote

MASK = "***"
SECRET_OPTION = re.compile("key|secret|token|pass|auth|cookie|user|connection_string", re.I)

_URL = re.compile(
    r"""(?P<scheme>\b(?!(?:file|local|memory|zip|tar)://)[a-z][a-z0-9+]*://)
    # A password may hold any character, a token may stand for the user, and a port is neither.
    (?P<login>[^\s/:\[]*:(?!\d+(?:[/?\#]|$))[^\s@]*(?:@[^\s/?@]*)*(?=@)|[^\s/?]*(?=@))?
    (?P<address>(?:[^\s?\#]|\#(?!\w+=))*)
    (?P<query>[?\#]\S*?(?=[.,:;)'">\]]*(?:\s|$)))?""",
    re.I | re.X,
)
# Azure writes container@account.
_CONTAINER = re.compile(r"(abfs|wasb|az)s?://[\w$-]+@", re.I)
# These log each URL that they fetch.
_LOGGERS = ("fsspec", "fsspec.http", "fsspec.cached", "fsspec.caching", "s3fs")


def redact(text: str) -> str:
    """Mask the login and the query of each URL in a text. Any part of a query may be a token.

    >>> redact("Cannot read https://ann:hunter2@example.org/x.csv?sig=abc: no such file.")
    'Cannot read https://***@example.org/x.csv?***: no such file.'
    """

    def masked(url: re.Match[str]) -> str:
        login = MASK if url["login"] and not _CONTAINER.match(url[0]) else url["login"] or ""
        query = url["query"][0] + MASK if url["query"] else ""
        return url["scheme"] + login + redact(url["address"]) + query

    return _URL.sub(masked, text)


def redact_path(path: object) -> str:
    """As `redact`, for one whole path or URL, whose password or query may hold spaces."""
    text = str(path)
    return redact(text.replace(" ", "\0")).replace("\0", " ") if "://" in text else text


def secrets_in(url: str, options: Mapping[str, Any]) -> list[str]:
    """What a library's error might quote outside any URL, longest first."""
    found = set(_secret_values(options))
    for match in _URL.finditer(url.replace(" ", "\0")):
        login, query = ((match[part] or "").replace("\0", " ") for part in ("login", "query"))
        if not _CONTAINER.match(match[0]):
            found.add(login.partition(":")[2] or login)
        found.update(value for value in re.findall("=([^&]*)", query) if len(value) >= 8)
    found |= set(map(unquote, found))
    return sorted((secret for secret in found if len(secret) >= 4), key=len, reverse=True)


def _secret_values(options: Mapping[str, Any]) -> Iterator[str]:
    for name, value in options.items():
        if isinstance(value, Mapping):
            yield from _secret_values(value)
        elif isinstance(value, str) and SECRET_OPTION.search(name):
            yield value


def redact_logs() -> None:
    """Mask URLs in what fsspec logs from now on."""
    for name in _LOGGERS:
        logging.getLogger(name).addFilter(_redact_record)


def _redact_record(record: logging.LogRecord) -> bool:
    message = record.getMessage()
    if record.exc_info:
        message += "\n" + logging.Formatter().formatException(record.exc_info)
    if (masked := redact(message)) != message:
        record.msg, record.args, record.exc_info = masked, None, None
    return True
