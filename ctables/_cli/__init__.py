"""The `ctables` command: its options, its subcommands and its output formats."""

from .command import main

__all__ = ["main"]
