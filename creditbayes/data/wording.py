"""Small pieces of English for notes and errors."""

from collections.abc import Iterable


def counted(count: int, noun: str) -> str:
    """`1 row`, `1,200 rows`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Iterable[object], most: int = 8, total: int = 0) -> str:
    """The items with commas between, cut short after `most`. They may be the first of a `total`."""
    texts = [text if (text := str(item)).isprintable() else repr(text) for item in items]
    rest = f" and {(total or len(texts)) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def quoted(value: object) -> str:
    """A user's cell or name, in quotes, on one line and of bounded length."""
    text = str(value)
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def quoted_list(items: Iterable[object], most: int = 12) -> str:
    return listed(map(quoted, items), most)


def level_name(level: float) -> str:
    """`99.9%`, `99.97%`."""
    return f"{100 * level:g}%"


def once_in(level: float) -> str:
    """How seldom a quantile is exceeded: `once in a thousand`, `once in 200`."""
    count = 1 / (1 - level)
    size = f"{count:,.0f}" if count >= 10 else f"{count:.2g}"
    return f"once in {'a thousand' if size == '1,000' else size}"


def percent(value: float) -> str:
    """A fraction as a percentage, to three significant digits."""
    return f"{100 * value:.0f}%" if abs(value) >= 0.9995 else f"{100 * value:#.3g}%"
