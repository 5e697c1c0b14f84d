"""Lists the public API, a line for each name. Run it to add new names to public_api.txt."""

import dataclasses
import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import click

import jaxmsp
from jaxmsp.cli._main import _jaxmsp

RECORD = Path(__file__).with_name("public_api.txt")


def public_modules():
    found = pkgutil.walk_packages(jaxmsp.__path__, "jaxmsp.")
    return [jaxmsp, *(importlib.import_module(module.name) for module in found if "._" not in module.name)]


def parameters(function):
    """Names in order: `=` marks one with a default, and `*` where the keyword-only ones start."""
    words = []
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        optional = parameter.default is not parameter.empty or "VAR" in parameter.kind.name
        words += [name + "=" * optional] * (name != "self")
    return words


def members(cls):
    own = [base for base in cls.__mro__ if base.__module__.startswith("jaxmsp")]
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    names = {*fields, *(name for base in own for name in vars(base))}
    return sorted(name for name in names if not name.startswith("_"))


def current():
    api = {}
    for module in public_modules():
        for name in getattr(module, "__all__", ()):
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            is_class = inspect.isclass(value)
            opaque = is_class and (issubclass(value, Exception) or getattr(value, "_is_protocol", False))
            api[path] = parameters(value) if callable(value) and not opaque else []
            for member in members(value) if is_class else ():
                attribute = getattr(value, member, None)
                api[f"{path}.{member}"] = (
                    parameters(attribute) if inspect.isroutine(attribute) and callable(attribute) else []
                )
    context = click.Context(_jaxmsp)
    for name in _jaxmsp.list_commands(context):
        options = sorted(
            (flag, p.required) for p in _jaxmsp.get_command(context, name).params for flag in p.opts
        )
        api[f"command:{name}"] = ["*", *(flag + "=" * (not required) for flag, required in options)]
    return api


def recorded():
    lines = RECORD.read_text(encoding="utf-8").splitlines()
    return {name: words for name, *words in map(str.split, lines)}


def still_works(old, new):
    """Whether every call that fitted the old parameters fits the new ones."""

    def positional(words):
        return re.sub(r"=| ?\*.*", "", " ".join(words)).split()

    kept = all(word in new or f"{word}=" in new for word in old if word != "*")
    added = all(word in old or word == "*" or word.endswith("=") for word in new)
    return kept and added and positional(new)[: len(positional(old))] == positional(old)


if __name__ == "__main__":
    api = current() | (recorded() if RECORD.exists() else {})
    RECORD.write_text("".join(" ".join([name, *api[name]]) + "\n" for name in sorted(api)), encoding="utf-8")
