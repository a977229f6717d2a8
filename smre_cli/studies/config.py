"""From a TOML file to a checked ``Study``."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from smre_cli.errors import SettingsError
from smre_cli.io import read_config
from smre_cli.restoration.settings import CHOICES
from smre_cli.studies import figures
from smre_cli.studies import method_kinds as methods
from smre_cli.studies.rules import (
    NUMBER,
    POSITIVE,
    SHARE,
    TABLE,
    TEXT,
    Rule,
    checked,
    list_of,
    one_of,
    suggestion,
    whole,
)
from smre_cli.studies.stand_ins import STAND_INS
from smre_cli.studies.study import DATA, SCORES, TRUTH, Case, Figure, Method, Study

Table = dict[str, Any]

_TABLES = Rule(list_of(TABLE).accepts, "one table for each, headed in [[double brackets]]")
_NAME = Rule(lambda value: TEXT.accepts(value) and "/" not in value, "text in quotes, without a slash")
_PICTURE = Rule(
    lambda value: isinstance(value, str) and bool(re.fullmatch(r"[\w.-]+\.(png|pdf|svg)", value)),
    "a plain file name that ends in .png, .pdf or .svg",
)
_STUDY = {
    "title": TEXT,
    "seed": whole(0),
    "trials": whole(1, 1_000_000),
    "scores": list_of(one_of(SCORES)),
    "regularizer": one_of(CHOICES["regularizer"]),
    "data_range": POSITIVE,
    "cases": _TABLES,
    "methods": _TABLES,
    "figures": _TABLES,
}
_CASE = {
    "name": _NAME,
    "methods": Rule(lambda value: value == [] or list_of(TEXT).accepts(value), "a list of methods' names"),
    "truth": TEXT,
    "recording": TEXT,
    "stand_in": one_of(STAND_INS),
    "shape": list_of(whole(2), 3),
    "peak": POSITIVE,
    "background": NUMBER,
    "noise": one_of(("gaussian", "poisson")),
    "sigma": POSITIVE,
    "psf_sigma": POSITIVE,
    "missing": SHARE,
    "published": TABLE,
}


def read_study(path: Path, *, full: bool = False, trials: int | None = None) -> Study:
    """With ``full``, each table's ``full`` table overrides its keys. ``trials`` overrides both."""
    top = checked(_sized(read_config(path), full, _STUDY, str(path)), _STUDY, str(path))
    listed = {key: list(_entries(top.pop(key, []), key, path)) for key in ("methods", "cases", "figures")}
    named = [_method(table, full, place, path.parent) for table, place in listed["methods"]]
    known = {method.name: method for method in named}
    cases = tuple(_case(table, full, place, known) for table, place in listed["cases"])
    drawn = tuple(_figure(table, full, place, cases) for table, place in listed["figures"])
    for figure in drawn:
        _check_histories(figure, known, path)
    _check_distinct([TRUTH, DATA, *(method.name for method in named)], "a method", path)
    _check_distinct([case.name for case in cases], "a case", path)
    _check_distinct([figure.file for figure in drawn], "a figure", path)
    if not drawn and not (cases and known):
        raise SettingsError(f"{path} has nothing to run. Add [[cases]] and [[methods]].")
    if "scores" in top:
        top["scores"] = tuple(top["scores"])
    if trials is not None:
        top["trials"] = trials
    return Study(path, top.pop("title", path.stem), cases, known, drawn, **top)


def _entries(tables: list[Table], key: str, path: Path) -> Iterator[tuple[Table, str]]:
    for number, table in enumerate(tables, 1):
        label = table.get("name", table.get("file"))
        yield table, f"{path}, [[{key}]] {repr(label) if isinstance(label, str) else number}"


def _sized(table: Table, full: bool, rules: dict[str, Rule], place: str) -> Table:
    """The overrides are checked even when unused, so that a slip shows before the long run."""
    checked(table, rules | {"full": TABLE}, place)
    overrides = checked(table.get("full", {}), rules, f"{place}, full")
    return {key: value for key, value in table.items() if key != "full"} | (overrides if full else {})


def _check_distinct(names: list[str], role: str, path: Path) -> None:
    for name in names:
        if names.count(name) > 1:
            raise SettingsError(f"{path}: {name!r} cannot name {role}, as it is taken. Rename it.")


def _check_histories(figure: Figure, known: dict[str, Method], path: Path) -> None:
    for name in figure.options["methods"] if figure.kind == "history" else ():
        if not known[name].options.get("settings", {}).get("history"):
            raise SettingsError(
                f"{path}, [[figures]] {figure.file!r}: {name!r} keeps no history. "
                "Show only SMRE methods with history = true."
            )


def _method(table: Table, full: bool, place: str, folder: Path) -> Method:
    common = {"name": _NAME, "kind": one_of(methods.KINDS)}
    kind = methods.KINDS[checked({"kind": table.get("kind", "smre")}, common, place)["kind"]]
    rules = common | kind.rules
    options = checked(_sized(table, full, rules, place), rules, place, ("name", *kind.required))
    name, kind_name = options.pop("name"), options.pop("kind", "smre")
    try:
        return Method(name, kind_name, kind.resolve(options, folder))
    except SettingsError as error:
        raise SettingsError(f"{place}: {error}") from error


def _case(table: Table, full: bool, place: str, known: dict[str, Method]) -> Case:
    values = checked(_sized(table, full, _CASE, place), _CASE, place, ("name",))
    values["methods"] = tuple(dict.fromkeys(values.get("methods", known)))
    case = Case(**values)
    if not (case.truth or case.recording or case.stand_in):
        raise SettingsError(f"{place} has no image. Give truth, recording or stand_in.")
    if case.truth and case.recording:
        raise SettingsError(f"{place} has both a truth and a recording. Leave one out.")
    if (case.noise == "gaussian") != (case.sigma is not None):
        raise SettingsError(f'{place} needs one kind of noise. Give either sigma or noise = "poisson".')
    for name in case.methods:
        if name not in known:
            raise SettingsError(f"{place} names the unknown method {name!r}. {suggestion(name, known)}")
        if need := methods.KINDS[known[name].kind].unmet_need(case):
            raise SettingsError(
                f"{place}: the method {name!r} needs {need}. List the others in this case's methods."
            )
    count = len(case.methods)
    printed = Rule(
        lambda value: list_of(NUMBER).accepts(value) and len(value) == count,
        f"{count} numbers, one for each method",
    )
    checked(case.published, dict.fromkeys(SCORES, printed), f"{place}, published")
    return case


def _figure(table: Table, full: bool, place: str, cases: tuple[Case, ...]) -> Figure:
    common = {"file": _PICTURE, "kind": one_of(figures.KINDS), "title": TEXT}
    kind = figures.KINDS[checked({"kind": table.get("kind", "gallery")}, common, place)["kind"]]
    rules = common | kind.rules
    options = checked(_sized(table, full, rules, place), rules, place, ("file", *kind.required))
    file, kind_name, title = options.pop("file"), options.pop("kind", "gallery"), options.pop("title", "")
    try:
        return Figure(file, kind_name, title, kind.resolve(options, cases))
    except SettingsError as error:
        raise SettingsError(f"{place}: {error}") from error
