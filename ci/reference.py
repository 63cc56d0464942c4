"""Prints docs/guide/reference.md, from the docstrings of the public names."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import ctables


def signature(name: str, function: Any) -> str:
    parameters = inspect.signature(function).parameters.values()
    bare = [
        parameter.replace(annotation=parameter.empty) for parameter in parameters if parameter.name != "self"
    ]
    lines = textwrap.wrap(name + str(inspect.Signature(bare)), 100, subsequent_indent="    ")
    return "```text\n{}\n```".format("\n".join(lines))


def markdown(item: Any) -> str:
    """The docstring up to its sections. The guide and `help` have those."""
    text = re.split(r"\n\n\w+\n-{3,}\n", inspect.getdoc(item) or "")[0]
    return re.sub(r"(?m)^>>> .*(\n.+)*", lambda lines: f"```pycon\n{lines[0]}\n```", text)


def pieces() -> Iterator[str]:
    yield "# Reference"
    yield "The public names of `ctables`, from their docstrings. `help(name)` also describes each argument."
    for name in sorted(ctables.__all__, key=lambda name: (name[0].isupper(), name)):
        item = getattr(ctables, name)
        yield f"## `{name}`"
        if inspect.isfunction(item) or item is ctables.Sampler:
            yield signature(name, item)
        yield markdown(item)
        for member in vars(item) if inspect.isclass(item) else ():
            value = getattr(item, member)
            is_property = isinstance(value, property | cached_property)
            if member[0] != "_" and (is_property or inspect.isroutine(value)) and value.__doc__:
                yield f"### `{name}.{member}`"
                if not is_property:
                    yield signature(member, value)
                yield markdown(value)


def page() -> str:
    return "\n\n".join(pieces()) + "\n"


if __name__ == "__main__":
    print(page(), end="")
