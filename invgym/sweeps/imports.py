"""The user's own modules on which an algorithm depends, found without running any of them."""

import ast
import hashlib
import importlib.util
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from importlib.machinery import ModuleSpec, PathFinder
from itertools import accumulate
from pathlib import Path

_LIBRARIES = (Path(__file__).parents[1], Path(sysconfig.get_path("stdlib")))


def own_imports(module: str, file: Path) -> dict[str, str]:
    """The digest of each module that this one imports: directly or not, at its top or inside a function.

    Installed libraries are left out, except for the module's own package.
    """
    digests = {}
    seen = {module}
    waiting = list(_imported_names(module, file))
    while waiting:
        name = waiting.pop()
        found = None if name in seen else find_file(name)
        seen.add(name)
        if found and (not is_library(found) or name.partition(".")[0] == module.partition(".")[0]):
            digests[name] = digest_of(found)
            waiting += _imported_names(name, found)
    return digests


def loaded_files() -> dict[str, Path]:
    """The files of the user's own modules that this process has imported, by module."""
    files = {}
    for name, module in sys.modules.copy().items():
        file = getattr(module, "__dict__", {}).get("__file__")  # a lazy module stays unloaded
        if isinstance(file, str) and not is_library(Path(file)) and Path(file).is_file():
            files[name] = Path(file)
    return files


def find_file(module: str) -> Path | None:
    """Unlike an import, this runs no parent package, and ignores a loaded module of the same name."""
    first, *parts = module.split(".")
    spec: ModuleSpec | None = None
    with suppress(ValueError):  # a loaded module may have no spec
        # An editable install has a finder of its own.
        spec = PathFinder.find_spec(first) or importlib.util.find_spec(first)
    for part in parts:
        if spec is None or spec.submodule_search_locations is None:
            return None
        spec = PathFinder.find_spec(part, list(spec.submodule_search_locations))
    return Path(spec.origin) if spec and spec.origin and Path(spec.origin).is_file() else None


def digest_of(file: Path) -> str:
    return hashlib.sha256(file.read_bytes().replace(b"\r\n", b"\n")).hexdigest()[:12]


def is_library(file: Path) -> bool:
    is_installed = "site-packages" in file.parts or "dist-packages" in file.parts
    return is_installed or any(file.is_relative_to(folder) for folder in _LIBRARIES)


def _imported_names(module: str, file: Path) -> Iterator[str]:
    """All that may be a module: ``from a.b import c`` gives `a`, `a.b` and `a.b.c`."""
    package = module if file.stem == "__init__" else module.rpartition(".")[0]
    names = []
    with suppress(SyntaxError, ValueError):  # a compiled module, or a mistake that running it will show
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                with suppress(ImportError):  # a relative import outside any package
                    parent = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                    names += [f"{parent}.{alias.name}" for alias in node.names]
    for name in names:
        yield from accumulate(name.split("."), "{}.{}".format)
