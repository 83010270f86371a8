"""Finds and runs case files, and says where one went wrong."""

import ast
import codecs
import difflib
import importlib.util
import linecache
import numbers
import sys
import traceback
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from ipfem.model.problem import Problem

PACKAGE = Path(__file__).resolve().parents[1]
# A wheel has the cases inside the package; a checkout and an editable install, beside it.
SHIPPED = PACKAGE / "cases" if (PACKAGE / "cases").is_dir() else PACKAGE.parent / "cases"
LIBRARIES = (PACKAGE, Path(traceback.__file__).parent)  # ours and Python's
MODULE = "ipfem_case"
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Case:
    path: Path
    problem: Problem
    options: dict[str, Any]
    reference: float | None


def shipped() -> dict[str, Path]:
    return {path.stem: path for path in sorted(SHIPPED.glob("[!_]*.py"))}


def headline(path: Path) -> str:
    return (ast.get_docstring(ast.parse(_source(path))) or "").partition("\n")[0]


def find(name: str) -> Path:
    """A file if there is one by that name, else a shipped case."""
    path, known = Path(name).expanduser(), shipped()
    if path.is_file():
        return path.resolve()
    if name in known:
        return known[name]
    if path.is_dir():
        raise ValueError(f"{name} is a folder. Give a case file, or a name from `ipfem list`.")
    close = difflib.get_close_matches(path.stem, list(known), 1)
    hint = f"Did you mean {close[0]}? " if close else ""
    raise ValueError(f"unknown case {name!r}: no such file. {hint}`ipfem list` names the cases.")


def load(name: str) -> Case:
    """Run a case file. As for a script, its folder comes first on the import path."""
    path = find(name)
    if path.parent != SHIPPED and str(path.parent) not in sys.path:
        sys.path.insert(0, str(path.parent))
    source = _source(path)
    linecache.cache[str(path)] = (len(source), None, source.splitlines(True), str(path))
    module = sys.modules[MODULE] = ModuleType(MODULE)
    module.__file__ = str(path)
    try:
        exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise ValueError(blame(error, path) or f"{path.name}: {error}") from None
    finally:  # with no module to import them from, its functions travel to workers by value
        del sys.modules[MODULE]

    problem, options, reference = map(vars(module).get, ("problem", "options", "reference"))
    if not isinstance(problem, Problem):
        raise ValueError(f"{path.name} must define `problem = ipfem.Problem(...)` at its top level")
    if not isinstance(options, dict | None):
        raise ValueError(f"{path.name}: `options` must be a dict of keywords for ipfem.solve")
    if not isinstance((options or {}).get("parameters"), dict | None):
        raise ValueError(f"{path.name}: `parameters` in `options` must be a dict of values by name")
    if not isinstance(reference, numbers.Real | None):
        raise ValueError(f"{path.name}: `reference` must be a number, the known objective")
    return Case(path, problem, dict(options or {}), None if reference is None else float(reference))


def blame(error: BaseException, case: Path) -> str | None:
    """The error at the last line that it passed in the case or a file near it; None if none."""
    message = str(error)
    places = [(f.filename, f.lineno) for f in traceback.extract_tb(error.__traceback__)]
    if isinstance(error, SyntaxError):
        message = error.msg
        places.append((error.filename or "", error.lineno))
    for filename, line in reversed(places):
        path = Path(filename)
        installed = "site-packages" in path.parts or any(map(path.is_relative_to, LIBRARIES))
        if path == case or (path.is_relative_to(case.parent) and not installed):
            where, kind = f"{path.name}:{line}", type(error).__name__
            head = message if where in message else f"{where}: {kind}: {message}".rstrip(": ")
            return f"{head}\n    {linecache.getline(filename, line or 0).strip()}".rstrip()
    return None


def _source(path: Path) -> str:
    data = path.read_bytes()
    try:
        for mark, encoding in MARKS:
            if data.startswith(mark):
                return data.decode(encoding).replace("\r\n", "\n")
        if b"\0" in data:
            raise ValueError(f"{path.name} is not text in UTF-8. A case file is a Python script.")
        return importlib.util.decode_source(data)
    except (SyntaxError, UnicodeDecodeError) as error:
        valid = data.decode(errors="replace").partition("\ufffd")
        if not valid[1]:
            raise ValueError(f"{path.name}: {error}") from None
        line = valid[0].count("\n") + 1
        raise ValueError(
            f"{path.name}:{line}: this line is not UTF-8. Save the file as UTF-8, or name its "
            "encoding on the first line, such as `# coding: cp1252`."
        ) from None
