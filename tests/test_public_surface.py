"""What has been released keeps working. released.json lists it, and anything may be added.

After a release, `python tests/test_public_surface.py > tests/released.json` pins what is new.
"""

import argparse
import copy
import dataclasses
import inspect
import json
import re
from pathlib import Path

import pytest

import ctables
import ctables.capi
from ctables._cli.parser import make_parser


def parameters(function):
    """Each as [name, position or None, default or None]."""
    listed = inspect.signature(function).parameters.values()
    return [
        [
            p.name,
            k if p.kind is p.POSITIONAL_OR_KEYWORD else None,
            None if p.default is p.empty else repr(p.default),
        ]
        for k, p in enumerate(listed)
    ]


def python_surface():
    names, signatures = [f"capi.Stream.{name}" for name in "mn" if hasattr(ctables.capi.Stream, name)], {}
    for name in ctables.__all__:
        item = getattr(ctables, name)
        names.append(name)
        if inspect.isclass(item):
            names += [
                f"{name} is a {base.__name__}" for base in item.__mro__ if base.__module__ == "builtins"
            ]
            fields = (
                [field.name for field in dataclasses.fields(item)] if dataclasses.is_dataclass(item) else []
            )
            for member in {*dir(item), *fields} - set(dir(Exception)):
                if not member.startswith("_"):
                    names.append(f"{name}.{member}")
                    if inspect.isroutine(routine := getattr(item, member, None)) and callable(routine):
                        signatures[f"{name}.{member}"] = parameters(getattr(item, member))
        if inspect.isfunction(item) or name in ("Sampler", "Table", "Estimate"):
            signatures[name] = parameters(item)
    return sorted(names), signatures


def flags():
    [commands] = (
        action for action in make_parser()._actions if isinstance(action, argparse._SubParsersAction)
    )
    for command, parser in {"": make_parser(), **commands.choices}.items():
        for action in parser._actions:
            for flag in action.option_strings or [action.dest.upper()]:
                yield f"{command} {flag}".strip()
                yield from (f"{command} {flag} {choice}".strip() for choice in action.choices or ())


def declarations():
    header = re.sub(r"(?s)/\*.*?\*/", "", Path(ctables.get_include(), "ctables.h").read_text())
    yield from re.findall(r"#define (CTABLES_NO_BOUND \w+|CTABLES_VERSION\w*)", header)
    yield from re.findall(r"CTABLES_\w+ = \d+|\} ctables_\w+;", header)
    for statement in re.findall(r"(?m)^(?!typedef enum|extern)\w[^;{]*;", header):
        yield " ".join(statement.split())


def cython_layout():
    """Compiled users depend on the whole of capi.pxd, so nothing may be added to it either."""
    lines = Path(ctables.__file__).with_name("capi.pxd").read_text().splitlines()
    return [line.strip() for line in lines if line.strip().startswith("cdef")]


def surface():
    names, signatures = python_surface()
    return {
        "names": names,
        "flags": sorted(flags()),
        "declarations": sorted(declarations()),
        "cython": cython_layout(),
        "signatures": dict(sorted(signatures.items())),
    }


def breaks(released, now):
    found = [
        item
        for kind in ("names", "flags", "declarations")
        for item in released[kind]
        if item not in now[kind]
    ]
    found += ["capi.pxd"] * (released["cython"] != now["cython"])
    for function, old in released["signatures"].items():
        new = {name: rest for name, *rest in now["signatures"].get(function, [])}
        for name, position, default in old:
            if name not in new or position not in (None, new[name][0]) or default not in (None, new[name][1]):
                found.append(f"{function}({name})")
        added = new.keys() - {name for name, *_ in old}
        found += [f"{function}({name}) has no default" for name in added if new[name][1] is None]
    return found


@pytest.fixture
def released():
    return json.loads(Path(__file__).with_name("released.json").read_text())


def test_the_released_surface_is_kept(released):
    assert breaks(released, surface()) == []


@pytest.mark.parametrize(
    "change",
    [
        lambda now: now["names"].remove("Sampler.weighted"),
        lambda now: now["flags"].remove("sample --seed"),
        lambda now: now["declarations"].remove("CTABLES_BUDGET = 3"),
        lambda now: now["cython"].append("cdef int extra"),
        lambda now: now["signatures"]["sample"].append(["required", None, None]),
        lambda now: now["signatures"]["sample"][2].__setitem__(1, 3),
        lambda now: now["signatures"]["sample"][3].__setitem__(2, "'hypergeometric'"),
    ],
)
def test_a_break_is_caught(released, change):
    now = copy.deepcopy(released)
    change(now)
    assert len(breaks(released, now)) == 1


if __name__ == "__main__":
    text = json.dumps(surface(), indent=1)
    print(re.sub(r"\[\n {4}(.*)\n {4}(.*)\n {4}(.*)\n {3}\]", r"[\1 \2 \3]", text))
