"""Names and labels as text that any file can hold."""

from decimal import Decimal


def text_of(label: object) -> str:
    """Decimals keep all their digits. Bytes that are not UTF-8, as in a file's name, are shown."""
    if isinstance(label, Decimal):
        return f"{label:f}"
    if isinstance(label, bytes):
        text = label.decode(errors="surrogateescape")
        return text if text.isprintable() else label.hex()
    return str(label).encode(errors="backslashreplace").decode()
