"""The `otvr` command. Nothing heavier than Typer is imported until a command runs."""

from .running import main

__all__ = ["main"]
