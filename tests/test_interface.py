"""What the manual shows is a promise. Lines may be added to interface.txt, and signatures may gain
optional arguments; a line leaves only with an upgrade step in the changelog. To write the file
anew, run this module as a script."""

import dataclasses
import inspect
import re
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Protocol

import typer.main

from deblendops.cli._app import app

PINNED = Path(__file__).with_name("interface.txt")
MODULES = [
    "deblendops",
    *(f"deblendops.{name}" for name in ("codes", "denoisers", "plotting", "survey", "synthetic")),
    "solvers",
]


def public_objects():
    for module in map(import_module, MODULES):
        for name in module.__all__:
            if not inspect.ismodule(value := getattr(module, name)):
                yield f"{module.__name__}.{name}", value


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return inspect.Signature([p.replace(annotation=p.empty) for p in parameters])


def members(kind):
    """The manual shows those with a docstring, and the attributes that the class's own lists."""
    listed = re.search(r"Attributes\n-+\n(.*?)(\n\n\w+\n-|\Z)", inspect.getdoc(kind), re.S)
    for names in re.findall(r"^(\w[\w, ]*?) :", listed[1] if listed else "", re.M):
        yield from names.split(", ")
    for name, part in sorted(vars(kind).items()):
        if name.startswith("_") or not getattr(part, "__doc__", None):
            continue
        if inspect.isfunction(part):
            yield f"{name}{signature(part)}"
        elif isinstance(part, property | cached_property):
            yield name


def surface():
    for name, value in public_objects():
        # Results are documented by their attributes, and users do not make them.
        result = dataclasses.is_dataclass(value) and "Parameters" not in value.__doc__
        result = result and "Attributes" in value.__doc__
        made = inspect.isclass(value) and (issubclass(value, Warning) or Protocol in value.__mro__)
        yield name if result or made else f"{name}{signature(value)}"
        if inspect.isclass(value):
            yield from (f"{name}.{member}" for member in members(value))
    for name, command in typer.main.get_command(app).commands.items():
        for option in command.params:
            words = "/".join(option.opts + option.secondary_opts)
            yield f"deblendops {name} {words}" + ("" if option.required else f" [{option.default}]")


def test_the_names_signatures_and_flags_are_the_pinned_ones():
    assert list(surface()) == PINNED.read_text().splitlines()


def test_every_public_name_is_documented():
    manual = (PINNED.parents[1] / "docs" / "api.rst").read_text("utf-8").split()
    for name, value in public_objects():
        assert value.__doc__, name
        assert name.rpartition(".")[2] in manual, name


def test_the_subpackages_offer_nothing_else():
    top = import_module("deblendops")
    for module in (top.operators, top.deblending, top.interferometry):
        names = {name for name in vars(module) if not name.startswith("_")}
        names = {name for name in names if not inspect.ismodule(getattr(module, name))}
        assert names == set(module.__all__) <= set(top.__all__)


if __name__ == "__main__":
    PINNED.write_text("\n".join(surface()) + "\n")
