"""Compilation of hot loops with numba, and a cache that no other version of the code can spoil.

numba checks only a kernel's own file, although the machine code includes the kernels and constants
that it uses from other files. It also unpickles a cache's index before it checks anything, which
fails if a class has since been renamed. So each cache file has a digest of all the kernels' sources
in its name, and the files of another version are never opened.
"""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from edgemarket\.([\w.]+) import", re.MULTILINE)


def compiled(function: Kernel) -> Kernel:
    """Compile at first use, and cache beside the source or else in the user's cache folder."""
    function.__qualname__ += f"_{_sources_digest()}"  # numba names the cache files after this.
    try:
        kernel = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Neither folder is writable: compile in each process.
        return cast(Kernel, numba.njit(**_OPTIONS)(function))
    if hasattr(kernel, "stats"):  # With NUMBA_DISABLE_JIT it is a plain function.
        _remove_other_versions(Path(kernel.stats.cache_path))
    return cast(Kernel, kernel)


@cache
def _sources_digest() -> str:
    """A digest of every file that has a kernel, and of the files that those import names from."""
    sources = {
        path: path.read_bytes()
        for folder in ("model", "solvers")
        for path in (_PACKAGE / folder).rglob("*.py")
    }
    used = [path for path in sorted(sources) if b"\n@compiled" in sources[path]]
    for path in used:  # The list grows as imports are found.
        for module in _IMPORT.findall(sources[path]):
            imported = _PACKAGE.joinpath(*module.decode().split(".")).with_suffix(".py")
            if imported in sources and imported not in used:
                used.append(imported)
    return hashlib.sha256(b"".join(sources[path] for path in used)).hexdigest()[:12]


@cache
def _remove_other_versions(folder: Path) -> None:
    """numba gives each source folder its own cache folder, so all the files in it are ours."""
    for path in folder.glob("*.nb[ic]"):
        if _sources_digest() not in path.name:
            with suppress(OSError):
                path.unlink()
