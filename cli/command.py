"""Builds the command line from the operations' declarations, and prints their reports."""

from __future__ import annotations

import argparse
import json
import os
import re
import signal
import sys
import threading
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, NoReturn

from .._installation import version
from ..operations import (
    BATCH,
    OPERATIONS,
    Cancelled,
    Job,
    Kind,
    Option,
    ScanMendError,
    condensed,
    is_waiting_for_a_server,
    without_secrets,
)
from . import INTERRUPTED

_METAVARS = {
    Kind.INTEGER: "N",
    Kind.NUMBER: "X",
    **dict.fromkeys((Kind.BANDS, Kind.INDICES, Kind.NUMBERS, Kind.VALUES), "LIST"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"scanmend: {without_secrets(message)}; see '{self.prog} --help'.\n")


def _add_options(parser: argparse.ArgumentParser, options: Iterable[Option]) -> None:
    advanced = parser.add_argument_group("advanced options")
    for each in options:
        text = each.help + ("" if each.default in (None, (), False) else f" Default: {each.default}.")
        details: dict[str, Any] = {"help": text.replace("%", "%%"), "metavar": _METAVARS.get(each.kind, "PATH")}
        if each.kind is Kind.CHOICE:
            details["metavar"] = "{" + ",".join(each.choices) + "}"
        elif each.kind is Kind.CHOICES:
            details["metavar"] = "LIST"
            details["help"] += f" Give {each.expected}, with commas."
        elif each.kind is Kind.EXTENT:
            details["metavar"] = "AREA"
        elif each.kind is Kind.TEXT:
            details["metavar"] = "TEXT"
        if each.positional:
            details |= {"metavar": each.name.upper(), "nargs": "+" if each.kind is Kind.RASTERS else None}
            parser.add_argument(each.name, **details)
            continue
        if each.kind is Kind.FLAG:
            details = {"help": details["help"], "action": "store_true"}
        elif each.kind is Kind.RASTERS:  # one reference at a time, so that the option may precede the paths
            details |= {"action": "extend", "nargs": 1 if each.name == "reference" else "+"}
        (advanced if each.advanced else parser).add_argument(f"--{each.flag}", default=argparse.SUPPRESS, **details)
    parser.add_argument("--json", action="store_true", help="Print the report as JSON, and nothing else.")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="scanmend", description="Restores damaged satellite rasters. Start with 'restore'.")
    parser.add_argument("--version", action="version", version=f"scanmend {version()}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for operation in OPERATIONS.values():
        command = commands.add_parser(
            operation.command, help=operation.title, description=operation.help, allow_abbrev=False
        )
        command.set_defaults(run=operation.run)
        _add_options(command, operation.options.values())
    batch = commands.add_parser("batch", help=BATCH.title, description=BATCH.help)
    verbs = batch.add_subparsers(title="operations", metavar="OPERATION", required=True)
    for name, operation in BATCH.operations.items():
        command = verbs.add_parser(operation.command, help=operation.title, description=BATCH.help, allow_abbrev=False)
        command.set_defaults(run=BATCH.run, operation=name)
        _add_options(command, BATCH.options_for(operation))
    return parser


def _with_negatives_attached(arguments: Sequence[str]) -> list[str]:
    """argparse takes a value such as -3.4e+38 or -1,1 for an option, unless it is written --nodata=-3.4e+38."""
    words: list[str] = []
    for word in arguments:
        if words and re.fullmatch(r"--[\w-]+", words[-1]) and re.match(r"-([\d.]|inf)", word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words


def _show_progress(fraction: float) -> None:
    if sys.stderr.isatty():
        print(f"\r{fraction:4.0%}" if fraction < 1 else "\r    \r", end="", file=sys.stderr, flush=True)


def _stopping_signals() -> list[signal.Signals]:
    """Windows has no hangup, and nohup has told us to ignore it."""
    hangup = getattr(signal, "SIGHUP", None)
    heeded = [hangup] if hangup and signal.getsignal(hangup) != signal.SIG_IGN else []
    return [signal.SIGINT, signal.SIGTERM, *heeded]


def run(arguments: Sequence[str] | None) -> int:
    values = vars(make_parser().parse_args(_with_negatives_attached(sys.argv[1:] if arguments is None else arguments)))
    start, as_json = values.pop("run"), values.pop("json")
    stop = threading.Event()
    earlier = {number: signal.signal(number, lambda *_: stop.set()) for number in _stopping_signals()}
    try:
        report = start(values, Job(_show_progress, stop.is_set, tell=lambda line: print(line, file=sys.stderr)))
    except ScanMendError as error:
        with suppress(OSError):  # the terminal may be gone
            print(f"scanmend: {error}", file=sys.stderr, flush=True)
        status = INTERRUPTED if isinstance(error, Cancelled) else 1
        if is_waiting_for_a_server():  # GDAL cannot be shut down under that thread
            os._exit(status)
        return status
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
    for warning in condensed(report["warnings"]):
        print(f"Warning: {warning}", file=sys.stderr)
    text = json.dumps(report, indent=2) if as_json else "\n".join(report["summary"])
    print(text.encode(sys.stdout.encoding or "utf-8", "replace").decode(sys.stdout.encoding or "utf-8"))
    return int(bool(report.get("failed")))
