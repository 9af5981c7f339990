"""The command `check`: a file as it is understood."""

import json
from argparse import Namespace
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

import creditbayes as cb
from creditbayes.cli import arguments
from creditbayes.cli.advice import HISTORY_FLAGS, advising, flags_of, given, with_flags
from creditbayes.cli.outcome import BAD_INPUT, DONE, Outcome
from creditbayes.data import describe
from creditbayes.data.columns import names
from creditbayes.data.files.sources import open_table
from creditbayes.data.layouts import moves
from creditbayes.data.options import Options
from creditbayes.data.reading import assemble, open_parts
from creditbayes.data.tables import keys
from creditbayes.data.tables.table import UNNAMED
from creditbayes.data.wording import counted
from creditbayes.errors import DataError
from creditbayes.notes import WARNINGS, held, notes_in, with_code
from creditbayes.report.document import Listing, Section, TextTable

_TITLES = {"portfolio": "Loans", "transitions": "Transition matrix", "scenario": "Scenario"}
_FOR_ANY_FILE = ("columns", "sheet", "decimal", "encoding")


def check(args: Namespace) -> Outcome:
    """Each column's role, the totals, the first rows, and all that was left out or is unclear."""
    reading = {k: v for k, v in arguments.reading(args).items() if v is not None}
    options = Options(**reading, accounted=True)
    kind = args.kind or _kind(args, options)
    flags = HISTORY_FLAGS if kind == "history" else flags_of(kind)
    found: Mapping[str, Any]
    with advising(flags), held(cb.DataWarning):
        if kind != "history":
            shared = {name: reading[name] for name in _FOR_ANY_FILE if name in reading}
            own = shared | arguments.file_options(args, kind)
            found = {_TITLES[kind]: getattr(cb, f"read_{kind}")(args.files[0], **own)}
        elif args.by:
            found = arguments.segments(args)
        else:
            found = {"Data": assemble(open_parts(args.files, options), options)}
    sections = []
    values = dict[str, Any]()
    for name, data in found.items():
        if isinstance(data, DataError):
            sections.append(Section("data", name, [str(data)]))
            values[name] = {"error": str(data)}
            continue
        frame, lines = _history(data) if kind == "history" else (data, _totals(kind, data))
        warnings = with_code(lines, *WARNINGS)
        given.extend(warnings)
        roles = json.loads(data.attrs.get("columns", "{}"))
        used = [[column, role or "left out"] for column, role in roles.items()]
        shown = frame.to_string(max_rows=14, float_format="{:.10g}".format, na_rep="missing")
        facts = [line for line in lines if line not in warnings]
        columns = [TextTable(["Column", "Read as"], used)] if used else []
        sections.append(Section("data", name, [*facts, *columns, Listing(shown)]))
        if warnings:
            title = f"Warnings for {name}" if args.by else "Warnings"
            sections.append(Section("warnings", title, [with_flags(d, flags) for d in warnings]))
        values[name] = {"kind": kind, "description": lines, "columns": roles, "warnings": warnings}
        values[name] |= {"basis": data.attrs["basis"]} if kind == "history" else {}
        values[name]["rows"] = frame.reset_index().to_dict("records") if args.json else []
    status = BAD_INPUT if any("error" in value for value in values.values()) else DONE
    return Outcome(sections, values if args.by else values[name], status, is_by_name=bool(args.by))


def _kind(args: Namespace, options: Options) -> str:
    """What the options or the headings say that the file is. By default it is a history."""
    for kind in [kind for kind in _TITLES if getattr(args, f"{kind}_option")]:
        return kind
    if args.by or len(args.files) > 1:
        return "history"
    with suppress(DataError):  # The history's reader reports it.
        bare = replace(options, bare=True)
        table = open_table(args.files[0], bare)
        roles = {*map(names.role_of, table.columns), *options.columns}
        is_dated = any(keys.is_dated(table, column) for column in table.columns)
        rows = set(table.rows(slice(50)).cells(table.columns[0]).texts)
        is_square = 2 * len(rows & set(table.columns)) > len(rows)
        is_square |= all(map(UNNAMED.fullmatch, table.columns))
        if is_square or (moves.long_columns(table.columns, {}) and not is_dated):
            return "transitions"
        is_history = roles & {"defaults", "default_rate"} and ("period" in roles or is_dated)
        has_exposure = "exposure" in roles or any(
            names.speaks_of(c, "exposure") for c in table.columns
        )
        if has_exposure and not is_history:
            return "portfolio"
        is_named = any(names.mentions(c, "scenario|horizon|factor|adverse") for c in table.columns)
        if is_named and not roles & set(names.MEASURES):
            return "scenario"
    return "history"


def _history(data: xr.Dataset) -> tuple[pd.DataFrame, list[str]]:
    series = data.drop_vars("given_rate", errors="ignore")
    order = ["period", "bucket"] if "bucket" in data.dims else None
    return series.to_dataframe(order), describe(data)


def _totals(kind: str, table: pd.DataFrame) -> list[str]:
    """What the table adds up to, and its notes."""
    if kind == "transitions":
        lines = [f"One year's fractions among {counted(len(table), 'grade')}, best first."]
    elif kind == "scenario":
        lines = [f"One path of {counted(len(table), table.attrs['frequency'] or 'period')}."]
    else:
        exposure = table["exposure"]
        lines = [f"{counted(len(table), 'loan')}, with an exposure of {exposure.sum():,.2f}."]
        if "borrower" in table:
            lines.append(f"They have {counted(table['borrower'].nunique(), 'borrower')}.")
        for key in [key for key in ("bucket", "stage") if key in table]:
            sums = exposure.groupby(table[key]).sum().items()
            lines.append(f"By {key}: {'; '.join(f'{name}: {v:,.2f}' for name, v in sums)}.")
    return [*lines, *notes_in(table.attrs)]
