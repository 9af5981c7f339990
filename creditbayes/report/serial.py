"""Results as the plain values that JSON can hold."""

import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from creditbayes.notes import Note, notes_in
from creditbayes.runtime.files import text_of


def plain(value: Any) -> Any:
    """Dicts, lists, text and finite numbers; None stands for anything not finite."""
    if isinstance(value, pd.DataFrame):
        return plain(value.to_dict("index"))
    if isinstance(value, Mapping | pd.Series):
        return {text_of(key): plain(item) for key, item in value.items()}
    if is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, str | int):
        return value
    return None if pd.isna(value) is True else text_of(value)


def with_notes(table: pd.DataFrame) -> dict[str, Any]:
    """A table's rows, and the assumptions that go with it."""
    return {"rows": plain(table), "notes": notes_in(table.attrs)}


def warnings_in(value: Any) -> list[str]:
    """Those anywhere in some `plain` values."""
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return [note for item in items for note in warnings_in(item)]
    return [value] if isinstance(value, Note) and value.level == "warning" else []
