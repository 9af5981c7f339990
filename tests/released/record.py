"""Record a release's public surface, for `surface.py`. Run it once, with that release imported:

    PYTHONPATH=RELEASE:tests python -m released.record COMMIT

First add a case for each new result, command and model option to the tests beside this file.
"""

import inspect
import json
import pkgutil
import re
import sys
import tempfile
from pathlib import Path

from released import test_released_commands as commands, test_released_results as results
from released.surface import RELEASES, outline
from released.test_released_names import arguments, specification
from support import ROOT

import creditbayes as cb
from creditbayes.models.base import REGISTRY
from creditbayes.priors.families import FAMILIES

LAST = list(RELEASES.values())[-1]
NEW_OPTIONS = [
    ("SectorFactor", {"pool_grades": True}),
    ("MacroFactor", {"drivers": ["unemployment", "house_price"]}),
    ("MacroFactor", {"drivers": ["unemployment"], "seasonal": True}),
    ("MacroFactor", {"drivers": ["unemployment"], "seasonal": False, "innovations": "normal"}),
]


def signature(function):
    """As text, without annotations. Each default is its own text already."""
    shown = [
        p.replace(annotation=p.empty, default=p.empty if p.default is p.empty else Text(p.default))
        for p in arguments(function)
    ]
    return str(inspect.Signature(shown))


class Text(str):
    __repr__ = str.__str__


def signatures(exports, attributes):
    paths = [f"{module}:{name}" for module, names in exports.items() for name in names]
    paths += [f"{path}.{name}" for path, names in attributes.items() for name in names]
    found = {}
    for path in paths:
        try:
            thing = pkgutil.resolve_name(path)
        except AttributeError:  # An attribute of the instance alone.
            continue
        is_error = isinstance(thing, type) and issubclass(thing, Exception)
        is_ours = getattr(thing, "__module__", "").startswith(("creditbayes", "collections"))
        if callable(thing) and is_ours and not is_error:
            found[path] = signature(thing)
    # A result with private arguments is not for users to make.
    return {path: text for path, text in found.items() if not re.search(r"[( ]_", text)}


def models():
    pairs = [*((entry["class"], entry["options"]) for entry in LAST["models"]), *NEW_OPTIONS]
    return [
        {
            "label": " ".join([name, *(f"{k}={v}" for k, v in options.items())]),
            "class": name,
            "options": options,
            **specification(getattr(cb, name)(**options)),
        }
        for name, options in pairs
    ]


def surface(folder):
    exports = {module: pkgutil.resolve_name(f"{module}:").__all__ for module in LAST["exports"]}
    objects = results.OBJECTS | results.SAMPLED_OBJECTS
    attributes = {
        path: [name for name in dir(make()) if not name.startswith("_")]
        for path, make in objects.items()
    }
    attributes["creditbayes:Model"] = LAST["attributes"]["creditbayes:Model"]
    kinds = {kind.__name__: kind for kind in REGISTRY.values() if kind.__name__ in cb.__all__}
    lines = commands.COMMANDS | commands.SAMPLING_COMMANDS
    names = dict.fromkeys(["", *(line.split()[0] for line in lines.values())])
    programs = [f"creditbayes {name}".strip() for name in names]
    return {
        "exports": exports,
        "aliases": LAST["aliases"],
        "signatures": signatures(exports, attributes),
        "bases": {
            name: [base.__name__ for base in kind.__mro__[1:] if base.__name__ in cb.__all__]
            for name, kind in kinds.items()
        },
        "models": models(),
        "families": {
            name: {key: 0.0 if key in ("mu", "lower") else 2.0 for key in family.parameters}
            for name, family in FAMILIES.items()
        },
        "asset_classes": LAST["asset_classes"],
        "attributes": attributes,
        "results": {
            name: outline(make())
            for name, make in (results.RESULTS | results.SAMPLED_RESULTS).items()
        },
        "flags": {program: commands.flags(program) for program in programs},
        "json": {name: outline(commands.answer(line, folder)) for name, line in lines.items()},
    }


def as_lines(sections):
    """JSON with one entry to a line."""
    text = json.dumps(sections, indent=2, ensure_ascii=False)
    return re.sub(r"\n {6,}|\n {4}(?=[]}])", " ", text) + "\n"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        text = as_lines(surface(commands.with_files(Path(scratch))))
    with open(ROOT / f"tests/fixtures/released_interface_{sys.argv[1]}.json", "x") as file:
        file.write(text)
