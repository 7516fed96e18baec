"""The public surface is a promise. Lines may be added to interface.txt, and signatures may gain
optional arguments; nothing may leave. To write the file anew, run this module as a script."""

import inspect
from functools import cached_property
from importlib import import_module
from pathlib import Path

import typer.main

from deblendops.cli._app import app

PINNED = Path(__file__).with_name("interface.txt")
MODULES = [
    "deblendops",
    *(f"deblendops.{name}" for name in ("codes", "plotting", "survey", "synthetic")),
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


def surface():
    for name, value in public_objects():
        if inspect.isclass(value) and issubclass(value, Warning):
            yield name
            continue
        yield f"{name}{signature(value)}"
        for member, part in sorted(vars(value).items()) if inspect.isclass(value) else ():
            if member.startswith("_"):
                continue
            if inspect.isfunction(part):
                yield f"{name}.{member}{signature(part)}"
            elif isinstance(part, property | cached_property):
                yield f"{name}.{member}"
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
