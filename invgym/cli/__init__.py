"""The `invgym` command."""

import io
import sys
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from invgym import __version__
from invgym.cli import advise, agents, evaluate, fit, reproduce, scenarios, sweep
from invgym.cli.output import say
from invgym.runtime.errors import InputError, MissingExtraError, SolverError

_COMMANDS: dict[str, Callable[..., None]] = {
    "list": scenarios.list_scenarios,
    "solve": scenarios.solve,
    "train": agents.train,
    "evaluate": evaluate.evaluate,
    "explain": evaluate.explain,
    "compare": agents.compare,
    "sweep": sweep.command,
    "reproduce": reproduce.command,
    "fit": fit.command,
    "advise": advise.command,
}


def _print_version(asked: bool) -> None:
    if asked:
        say(f"invgym {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
    modules: Annotated[
        list[str] | None,
        typer.Option(
            "--import",
            metavar="MODULE",
            help="Import a module that has a model of your own. It may follow the command too.",
        ),
    ] = None,
) -> None:
    """The options that come before a command. `main` has dealt with each --import that names a module."""


def _import_models(arguments: list[str]) -> list[str]:
    """Import each module that --import names, from the working folder too, and return the other arguments."""
    others, rest = [], iter(arguments)
    for argument in rest:
        option, _, name = argument.partition("=")
        if option != "--import" or not (name := name or next(rest, "")):
            others += [argument, *rest] if argument == "--" else [argument]
            continue
        folder, module = (Path(name).parent, Path(name).stem) if name.endswith(".py") else (Path(), name)
        sys.path.insert(0, str(folder.resolve()))
        try:
            found = import_module(module)
        except (ModuleNotFoundError, TypeError) as error:
            raise InputError(f"--import {name}: {error}") from None
        if (
            name.endswith(".py")
            and Path(name).resolve() != Path(getattr(found, "__file__", None) or "").resolve()
        ):
            raise InputError(f"--import {name}: Python takes {module!r} for another module; rename the file")
    return others


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="Inventory-control environments in which the optimal policy is known.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
    )
    app.callback()(_options)
    for name, command in _COMMANDS.items():
        app.command(name)(command)
    return app


def main(arguments: list[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show is no error
    try:
        build_app()(_import_models(sys.argv[1:] if arguments is None else arguments), prog_name="invgym")
    except (InputError, MissingExtraError, SolverError) as error:
        say(f"error: {error}", stderr=True)
        sys.exit(2)
    except OSError as error:
        say(
            f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}", stderr=True
        )
        sys.exit(2)
