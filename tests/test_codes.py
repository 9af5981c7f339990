"""One table lists the warnings' codes. The source, the manual and saved fits agree with it."""

import ast
import json
import pickle
import re
import warnings

import pandas as pd
import pytest
from support import ROOT, rates

import creditbayes as cb
from creditbayes.notes import (
    WARNINGS,
    concerning,
    gravest,
    note_attrs,
    notes_in,
    qualifier,
    warn,
    warning,
)

SOURCES = {
    file: ast.parse(file.read_text("utf-8")) for file in (ROOT / "creditbayes").rglob("*.py")
}
OLD_WORDS = re.compile(
    r"\b(doubt\w*|cautions?|conditions?(?! on)|pressures?|rivals?|the answer)\b", re.I
)


def test_the_source_uses_every_code_and_no_other():
    used = {
        call.args[0].value
        for tree in SOURCES.values()
        for call in ast.walk(tree)
        if isinstance(call, ast.Call)
        and len(call.args) == 2
        and isinstance(call.args[0], ast.Constant)
        and ast.unparse(call.func).split(".")[-1] in ("warning", "warn")
    }
    assert used | {"earlier-release"} == set(WARNINGS)


def test_the_manual_lists_the_codes_in_their_order_under_their_classes():
    listed = {}
    classes = set()
    for line in (ROOT / "docs/warnings.md").read_text("utf-8").splitlines():
        if found := re.match(r"\| `([a-z\d-]+)`", line):
            listed[found[1]] = classes
        elif not line.startswith("|") and (named := re.findall(r"`(?:cb\.)?(\w+Warning)`", line)):
            classes = set(named)
    assert list(listed) == list(WARNINGS)
    for code, kind in WARNINGS.items():
        assert listed[code] <= {base.__name__ for base in kind.__mro__}, code


def test_users_read_none_of_our_own_words():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    texts = [re.sub(r"`[^`\n]*`", "", page.read_text("utf-8")) for page in pages]
    texts += [
        re.sub(r"`[^`\n]*`|def \w+|conditions : ", "", node.value)
        for tree in SOURCES.values()
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and " " in node.value
    ]
    assert [found[0] for text in texts for found in OLD_WORDS.finditer(text)] == []


def test_a_raised_warning_has_its_code_in_its_text_and_as_an_attribute():
    with pytest.warns(cb.DataWarning) as caught:
        cb.read(pd.DataFrame({"period": [1, 2, 3], "defaults": [3, 9, 4], "obligors": 500}))
    raised = pickle.loads(pickle.dumps(caught[0].message))
    assert raised.code == "dates"
    assert str(raised).endswith(" [dates]")


def test_a_note_is_the_same_after_a_file_or_another_process_and_is_not_raised_again():
    notes = [concerning("Cards: EU", warning("units", "Give units='percent'.")), qualifier("Q.")]
    for found in (notes_in(note_attrs(notes)), pickle.loads(pickle.dumps(notes))):
        assert found == ["Cards: EU: Give units='percent'. [units]", "Q."]
        assert [(n.level, n.subject, n.options) for n in found] == [
            ("warning", ("Cards: EU",), ["units"]),
            ("note", (), []),
        ]
    with warnings.catch_warnings(action="error"):
        warn(notes_in(note_attrs(notes)))


def test_an_earlier_releases_warning_keeps_its_words_and_its_place(tmp_path):
    stored = {"notes": "Old.\nPlain.", "notes_kinds": json.dumps({"Old.": "doubt"})}
    data = rates([0.01, 0.02, 0.015]).assign_attrs(stored)
    cb.save(cb.fix(cb.SingleFactor(), data, pd=0.02, rho=0.1), tmp_path / "fit.nc")
    fit = cb.load(tmp_path / "fit.nc")
    assert stored.items() <= fit["constant_data"].attrs.items()
    assert [(w, w.code) for w in cb.analyse(fit, seed=1).warnings] == [("Old.", "earlier-release")]


def test_the_gravest_come_first_and_one_subject_names_the_others():
    rough = [concerning(name, warning("monte-carlo", f"Rough {name}.")) for name in "abc"]
    units = [concerning(name, warning("units", "Percent?")) for name in "ab"]
    assert gravest([*rough, "Plain.", *units, warning("not-converged", "No.")]) == [
        "No. [not-converged]",
        "a: Percent? [units]",
        "b: Percent? [units]",
        "a: Rough a. The notes have more like it, for b; c. [monte-carlo]",
    ]


def test_five_warnings_name_every_code():
    codes = ["units", "runaway", "trend", "misfit", "outdone", "monte-carlo"]
    found = gravest([warning(code, text) for code in codes[::-1] for text in "AB"], few=True)
    assert [each.code for each in found] == [*codes[:4], "more"]
    assert "outdone, monte-carlo" in found[-1]
