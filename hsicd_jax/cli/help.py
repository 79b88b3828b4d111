"""A command's help, from the dataclasses that it is parsed into."""

import dataclasses
import functools
import inspect
import shutil
import textwrap
import types
import typing
from collections.abc import Collection, Iterator, Sequence
from typing import Annotated, Any, Literal, NamedTuple

import docstring_parser
import tyro

from hsicd_jax.methods.table import method_names

_MARGIN = 26
_TITLES = {"label": "Labels", "cluster": "Several hosts", "settings": "The method"}


class _Flag(NamedTuple):
    name: str
    group: str
    words: str
    """As it is typed, such as --seed INT."""
    text: str


def help_text(
    kind: type, prog: str, description: str, first: Sequence[str], explained: Collection[str] = ()
) -> str:
    """The arguments and the `first` flags, then the others.

    If any come first, the others are only named, but for those of the `explained` groups.
    """
    flags = list(_flags(kind))
    arguments = [flag for flag in flags if not flag.words.startswith("--")]
    top = arguments + [flag for name in first for flag in flags if flag.name == name]
    groups: dict[str, list[_Flag]] = {}
    for flag in (flag for flag in flags if flag not in top):
        groups.setdefault(flag.group, []).append(flag)

    usage = " ".join(["usage:", prog, *(flag.words for flag in arguments), "[OPTIONS]"])
    blocks = [usage, description, "\n".join(map(_explain, top))]
    named = []
    for group, members in groups.items():
        title = _TITLES.get(group, group.replace("_", " ").capitalize() or "Options")
        if not first or group in explained or "all" in explained:
            about = _summary(typing.get_type_hints(kind)[group]) if group == "settings" else ""
            blocks.append("\n".join([about or f"{title}:", *map(_explain, members)]))
        else:
            named.append(_entry(title, " ".join(_dashed(flag.name) for flag in members), 19))
    if named:
        blocks.append(
            "\n".join(
                ["More flags, which --help-all explains. --no-NAME turns a switch off.", *named]
            )
        )
    return "\n\n".join(filter(None, blocks))


def _summary(config: type) -> str:
    """Without a docstring of its own, a dataclass gets its signature for one."""
    line = (config.__doc__ or "").partition("\n")[0]
    return "" if line.startswith(f"{config.__name__}(") else line


def _flags(kind: type, values: Any = None, group: str = "") -> Iterator[_Flag]:
    hints = typing.get_type_hints(kind, include_extras=True)
    for field in dataclasses.fields(kind):
        hint, default = hints[field.name], getattr(values, field.name, field.default)
        if isinstance(hint, type) and dataclasses.is_dataclass(hint):
            yield from _flags(hint, default, field.name)
            continue
        hint, *marks = typing.get_args(hint) if typing.get_origin(hint) is Annotated else (hint,)
        if tyro.conf.Suppress in marks:
            continue
        given = {k: v for mark in marks for k in ("help", "metavar") if (v := getattr(mark, k, ""))}
        text = " ".join(given.get("help", _docstrings(kind).get(field.name, "")).split())
        if "{methods}" in text:  # Only the help pays for the search for installed ones.
            text = text.replace("{methods}", ", ".join(method_names()))
        words = given.get("metavar") or _placeholder(hint, field.name)
        if hint is bool:
            # A method's switch that is off under this preset may be on under another.
            negated = f", --no-{_dashed(field.name)[2:]}" if default or group == "settings" else ""
            words = _dashed(field.name) + negated
        elif tyro.conf.Positional not in marks:
            words = f"{_dashed(field.name)} {words}"
        elif default is not dataclasses.MISSING and not words.startswith("["):
            words = f"[{words}]"
        yield _Flag(field.name, group, words, f"{text} {_default(default)}".strip())


@functools.cache
def _docstrings(kind: type) -> dict[str, str]:
    """The text below each field. A field that is redefined without one keeps its parent's."""
    found: dict[str, str] = {}
    for base in reversed(inspect.getmro(kind)[:-1]):
        try:
            fields = docstring_parser.parse_from_object(base).params
        except (OSError, TypeError, SyntaxError):  # It was defined at a prompt, and has no source.
            continue
        found |= {field.arg_name: field.description for field in fields if field.description}
    return found


def _placeholder(hint: Any, name: str) -> str:
    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    if origin is Literal:
        return "|".join(map(str, parts))
    if origin is tuple:
        return " ".join("..." if part is ... else _placeholder(part, name) for part in parts)
    if origin in (typing.Union, types.UnionType):
        return "|".join(_placeholder(part, name) for part in parts if part is not type(None))
    return (hint.__name__ if hint in (int, float) else name.rpartition("_")[2]).upper()


def _default(value: Any) -> str:
    if value is False or value in (None, "", (), dataclasses.MISSING):
        return ""
    words = " ".join(map(str, value)) if isinstance(value, tuple) else value
    return f"[{'on' if value is True else words}]"


def _dashed(name: str) -> str:
    return "--" + name.replace("_", "-")


def _explain(flag: _Flag) -> str:
    return _entry(flag.words, flag.text, _MARGIN)


def _entry(left: str, right: str, margin: int) -> str:
    width = min(max(shutil.get_terminal_size().columns, 60), 110)
    lines = textwrap.wrap(right, width - margin, break_on_hyphens=False) or [""]
    head = f"  {left}  ".ljust(margin)
    lines = [head + lines[0], *lines[1:]] if len(head) == margin else [head, *lines]
    return f"\n{' ' * margin}".join(line.rstrip() for line in lines)
