"""The zakotfs command: finds the subcommand and turns errors into exit statuses."""

import importlib
import warnings
from typing import Any

import click

from .. import __version__
from ..errors import InputError, ProfileWarning

# Each names a module here that defines `command`. They load on demand, as most need GNU Radio.
_SUBCOMMANDS = (
    "loopback",
    "tx",
    "rx",
    "link",
    "measure",
    "sound",
    "design",
    "sim",
    "bench",
    "radio",
    "grc",
)


class _Refusal(click.ClickException):
    exit_code = 2


def _show_profile_warnings() -> None:
    """Prints a warning about a profile as one line, without Python's file and line number."""
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *rest: Any, **keys: Any) -> None:
        if issubclass(category, ProfileWarning):
            click.echo(f"Warning: {message}", err=True)
        else:
            usual(message, category, *rest, **keys)

    warnings.showwarning = show


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_SUBCOMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _SUBCOMMANDS:
            return None
        command: click.Command = importlib.import_module(f".{cmd_name}", __package__).command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        _show_profile_warnings()
        try:
            return super().invoke(ctx)
        except InputError as error:
            raise _Refusal(str(error)) from None
        except BrokenPipeError:
            raise  # Click exits quietly when the reader of a pipe has gone.
        except OSError as error:
            name = f"{error.filename}: " if error.filename else ""
            raise _Refusal(f"{name}{error.strerror or error}") from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="zakotfs")
def zakotfs() -> None:
    """A Zak-OTFS modem for GNU Radio.

    The exit status is 0 for success, 1 if data is missing, and 2 for wrong usage or input.
    """
