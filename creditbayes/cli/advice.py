"""Messages advise Python arguments. On the command line they also name the flags for those."""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from creditbayes.cli.outcome import say
from creditbayes.errors import DataError

HISTORY_FLAGS = {
    "columns": "--column OURS=THEIRS",
    "dayfirst": "--dayfirst or --no-dayfirst",
    **{name: f"--{name}" for name in ("units", "basis", "obligors", "sheet", "decimal")},
    **{name: f"--{name}" for name in ("encoding", "overlapping", "blanks", "epoch")},
    "buckets": "--buckets NAME, once for each",
}
PORTFOLIO_FLAGS = {
    name: HISTORY_FLAGS[name].replace("--", "--portfolio-")
    for name in ("columns", "sheet", "decimal", "encoding")
}
_LEAD = " On the command line: "


@contextmanager
def advising(flags: Mapping[str, str]) -> Iterator[None]:
    """Print each warning once, and raise errors, with these flags unless they have their own."""
    shown = set()

    def show(warning: Warning | str, *_: object, **__: object) -> None:
        if str(warning) not in shown:
            shown.add(str(warning))
            say(f"warning: {with_flags(warning, flags)}")

    with warnings.catch_warnings():
        warnings.showwarning = show  # type: ignore[assignment]
        try:
            yield
        except DataError as error:
            raise DataError(with_flags(error, flags)) from None


def with_flags(said: Exception | str, flags: Mapping[str, str]) -> str:
    """The message, with the flags for the Python arguments that it names."""
    message = str(said)
    named = [flag for name, flag in flags.items() if re.search(rf"\b{name}=", message)]
    return f"{message}{_LEAD}{', '.join(named)}." if named and _LEAD not in message else message
