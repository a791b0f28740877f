"""Reading a configuration file, with messages that say what to change."""

import difflib
import re
import tomllib
from pathlib import Path
from typing import Any

import msgspec
from msgspec import inspect

from ...spec.config import Config
from ...spec.errors import InputError, require
from .text import read_text


def load_config(path: Path | str) -> Config:
    path = Path(path)
    require(
        path.suffix.lower() != ".cal",
        f"{path}: is a calibration; give the configuration here, and this after --cal",
    )
    # Text that was pasted from a web page has no-break spaces.
    text = read_text(path).replace("\u00a0", " ")
    try:
        return parse_config(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        mend = 'write each line as [table], key = 1.5 or key = "text", with plain double quotes'
        raise InputError(f"{path}: is not valid TOML: {error}; {mend}") from None
    except RecursionError:
        raise InputError(f"{path}: is not a configuration: its brackets nest too deeply") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def parse_config(tables: dict[str, Any]) -> Config:
    """From the tables of a configuration file. Keys and choices may be in any letter case."""
    tables = _checked(tables, inspect.type_info(Config), "")
    try:
        return msgspec.convert(tables, Config)
    except msgspec.ValidationError as error:
        if isinstance(error.__cause__, InputError):
            raise error.__cause__ from None
        raise InputError(re.sub(r"(.*) - at `\$\.(.*)`", r"\2: \1", str(error))) from None


def _options(kind: inspect.Type) -> tuple[inspect.Type, ...]:
    return kind.types if isinstance(kind, inspect.UnionType) else (kind,)


def _checked(value: Any, kind: inspect.Type, key: str) -> Any:
    for option in _options(kind):
        if isinstance(option, inspect.StructType) and isinstance(value, dict):
            return _checked_table(value, option, key)
        if (
            isinstance(option, inspect.LiteralType)
            and isinstance(value, str)
            and value.lower() in option.values
        ):
            return value.lower()
        if _accepts(option, value):
            return value
    choices = [text for option in _options(kind) for text in _described(option)]
    wanted = f"{', '.join(choices[:-1])} or {choices[-1]}" if len(choices) > 1 else choices[0]
    raise InputError(f"{key} is {_shown(value)}; use {wanted}")


def _checked_table(table: dict[str, Any], kind: inspect.StructType, name: str) -> dict[str, Any]:
    fields = {field.encode_name: field for field in kind.fields}
    prefix, checked = f"{name}." * bool(name), {}
    for written, value in table.items():
        key = written.lower().replace("-", "_")
        if key not in fields:
            raise InputError(f"unknown key {prefix + written!r}; {_suggestion(key, list(fields))}")
        if key in checked:
            raise InputError(f"{prefix}{key} is given twice; remove one")
        checked[key] = _checked(value, fields[key].type, prefix + key)
    for key, field in fields.items():
        if field.required and key not in checked:
            raise InputError(
                f"{prefix}{key} is missing; add it" if name else f"the table [{key}] is missing; add it"
            )
    return checked


def _suggestion(key: str, known: list[str]) -> str:
    top = inspect.type_info(Config)
    assert isinstance(top, inspect.StructType)
    for table in top.fields:
        if table.name == key:
            return "it belongs at the top of the file, before any table"
        for option in _options(table.type):
            if key in (field.name for field in getattr(option, "fields", ())) and key not in known:
                return f"it belongs under [{table.name}]"
    close = difflib.get_close_matches(key, known, n=1)
    return f"did you mean {close[0]!r}?" if close else f"the keys here are {', '.join(known)}"


def _accepts(kind: inspect.Type, value: Any) -> bool:
    if isinstance(kind, inspect.LiteralType):
        return any(type(value) is type(each) and value == each for each in kind.values)
    if isinstance(kind, inspect.TupleType):
        return isinstance(value, list | tuple) and len(value) == len(kind.item_types)
    plain: dict[type, tuple[type, ...]] = {
        inspect.IntType: (int,),
        inspect.FloatType: (int, float),
        inspect.BoolType: (bool,),
        inspect.StrType: (str,),
        inspect.VarTupleType: (list, tuple),
    }
    return type(value) in plain.get(type(kind), ())


def _described(kind: inspect.Type) -> list[str]:
    if isinstance(kind, inspect.LiteralType):
        return [_shown(value) for value in kind.values]
    if isinstance(kind, inspect.TupleType):
        return [f"a list of {len(kind.item_types)} numbers"]
    words: dict[type, str] = {
        inspect.IntType: "a whole number",
        inspect.FloatType: "a number",
        inspect.BoolType: "true or false",
        inspect.StrType: "text in quotes",
        inspect.VarTupleType: "a list of numbers",
        inspect.StructType: "a [table]",
    }
    return [words[type(kind)]] if type(kind) in words else []


def _shown(value: Any) -> str:
    return msgspec.json.encode(value).decode()[:60]
