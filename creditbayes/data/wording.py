"""Small pieces of English for notes and errors."""

from collections.abc import Iterable


def counted(count: int, noun: str) -> str:
    """`1 row`, `1,200 rows`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Iterable[object], most: int = 8) -> str:
    """The items with commas between, cut short after `most`."""
    texts = [text if (text := str(item)).isprintable() else repr(text) for item in items]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def quoted(value: object) -> str:
    """A user's cell or name, in quotes, on one line and of bounded length."""
    text = str(value)
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def quoted_list(items: Iterable[object], most: int = 12) -> str:
    return listed(map(quoted, items), most)
