"""The command line: `parser` has the flags, `arguments` their values and `commands` the work."""

from creditbayes.cli.parser import main

__all__ = ["main"]
