"""Write the manual's tables of columns from the roles' descriptions: python scripts/roles.py."""

import re
from pathlib import Path

from creditbayes.data import portfolio
from creditbayes.data.columns.roles import ROLES
from creditbayes.data.columns.units import WORDS

DOCS = Path(__file__).resolve().parents[1] / "docs"
HEADER = "| Column | Holds | Some other names | Unit, and a usual median | Without it |\n"
OF_HISTORIES = "period bucket obligors defaults survivors default_rate lgd house_price"
PAGES = {"data.md": OF_HISTORIES.split(), "other-files.md": portfolio.ROLES}


def row(name):
    role = ROLES[name]
    groups = [group.split() for group in (role.names or role.further).split("|")]
    others = [each for group in groups for each in group[:2] if each != name.replace("_", "")]
    unit = ""
    if role.quantity and role.quantity.typical[0]:
        kind, (low, high) = role.quantity.kind, role.quantity.typical
        unit = f"{WORDS[kind][1].capitalize()}, {low:g} to {high:,g}"
    return f"| `{name}` | {role.holds} | {', '.join(others[:6])} | {unit} | {role.default} |\n"


def rewritten(page):
    """The page's text, with its table up to date."""
    table = HEADER + "| --- " * 5 + "|\n" + "".join(map(row, PAGES[page]))
    before, after = re.split(rf"{re.escape(HEADER)}(?:\|.*\n)*", (DOCS / page).read_text("utf-8"))
    return before + table + after


if __name__ == "__main__":
    for page in PAGES:
        (DOCS / page).write_text(rewritten(page), "utf-8")
