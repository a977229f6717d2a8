"""Loading a subcommand, and turning whatever goes wrong into one line and an exit status."""

import difflib
import importlib
import io
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from enum import IntEnum
from typing import Any

import click

from smre_cli.cli.terminal import say
from smre_cli.errors import SettingsError, SmreError

_TYPED = "smre.arguments"


class Status(IntEnum):
    """The exit statuses."""

    DONE = 0
    FAILED = 1
    USAGE = 2
    MISSED = 3
    INTERRUPTED = 130


class LazyGroup(click.Group):
    """Imports only the subcommand that is asked for."""

    def __init__(self, *arguments: Any, names: Sequence[str], **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.names = list(names)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return self.names

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in self.names:
            return getattr(importlib.import_module(f"smre_cli.cli.commands.{cmd_name}"), cmd_name)
        if ctx.resilient_parsing:
            return None
        close = difflib.get_close_matches(cmd_name, self.names, n=1)
        remedy = f"Did you mean {close[0]}?" if close else f"Choose from {', '.join(self.names)}."
        raise click.UsageError(f"There is no command {cmd_name!r}. {remedy}")

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[_TYPED] = list(args)
        with _one_line_errors():
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper) and stream.errors == "strict":
                # A name that the terminal's encoding lacks must not end the run.
                stream.reconfigure(errors="backslashreplace")
        with _one_line_errors(), _unwinding_on_sigterm():
            return super().invoke(ctx)


def typed_words() -> list[str]:
    """The running command's arguments, for a report."""
    return click.get_current_context().meta.get(_TYPED, [])


@contextmanager
def _one_line_errors() -> Iterator[None]:
    try:
        yield
    except (click.exceptions.Exit, click.exceptions.NoArgsIsHelpError, BrokenPipeError):
        raise
    except click.UsageError as error:
        message = " ".join(error.format_message().split())
        _fail(message + (f" See '{error.ctx.command_path} --help'." if error.ctx else ""), Status.USAGE)
    except click.ClickException:
        raise
    except SmreError as error:
        _fail(str(error), Status.USAGE if isinstance(error, SettingsError) else Status.FAILED)
    except KeyboardInterrupt:
        _fail(
            "Interrupted. Repeat the command to resume, with --skip-existing for a batch.", Status.INTERRUPTED
        )
    except MemoryError:
        _fail("There is not enough memory. Give a lower --max-memory, or a smaller image.", Status.FAILED)
    except OSError as error:
        _fail(
            f"{error.filename or 'The output'}: {error.strerror}. Check the disk and the path.", Status.FAILED
        )
    except Exception as error:
        if os.environ.get("SMRE_DEBUG"):
            raise
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        _fail(f"{cause}. This is a bug in smre; SMRE_DEBUG=1 shows where.", Status.FAILED)


def _fail(message: str, status: Status) -> None:
    say(f"Error: {message}")
    raise click.exceptions.Exit(status)


@contextmanager
def _unwinding_on_sigterm() -> Iterator[None]:
    """Treat a scheduler's polite kill like Ctrl-C, so that drafts and workers are cleaned up."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
