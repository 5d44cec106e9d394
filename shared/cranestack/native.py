"""Builds C code on first use and keeps it in the user's cache, unless the wheel has brought it ready-built.

The wheel's build hook imports this module, so it may use only the standard library and `cranestack.errors`.
"""

import ctypes
import fcntl
import hashlib
import os
import platform
import shutil
import subprocess
from collections.abc import Callable, Sequence
from pathlib import Path

from cranestack.errors import SetupError

COMPILE_FLAGS = ("-fPIC", "-fno-math-errno", "-fno-trapping-math")
"""Every build gets these. They allow faster code without changing any result."""

_LIBRARY_FLAGS = ("-O3", "-shared", "-lm")
_COMPLETE = "complete"
"""The name of the file that marks a finished build."""
_DIGEST_LENGTH = 16
_QUOTED_CHARACTERS = 2000
"""So much of the end of the compiler's output goes into an error."""


def cache_folder() -> Path:
    """Where builds are kept. It may be deleted whenever nothing runs."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "cranestack"


def cached_build(name: str, recipe: str, build: Callable[[Path], None]) -> Path:
    """The folder that `build` has filled for this `recipe`. Of several processes, one builds and the rest wait.

    The `recipe` must hold all that the caller puts into the build: its sources, its own flags, and the versions
    of its code generators and libraries. The compiler command, `COMPILE_FLAGS` and the platform are added here.
    """
    folder = _build_folder(name, recipe)
    if (folder / _COMPLETE).exists():
        return folder
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        lock = folder.with_suffix(".lock").open("w")
    except OSError as error:
        raise SetupError(f"cannot write {folder.parent}: {error.strerror}; set XDG_CACHE_HOME to a folder") from error
    with lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        # Another process may have built it while this one waited, or have been stopped halfway.
        if not (folder / _COMPLETE).exists():
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            build(folder)
            (folder / _COMPLETE).touch()
    return folder


def is_available(name: str, recipe: str) -> bool:
    """Whether `cached_build` has what it needs: either the finished build, or a compiler."""
    return (_build_folder(name, recipe) / _COMPLETE).exists() or _has_compiler()


def run_compiler(arguments: Sequence[str | Path], folder: Path) -> None:
    """Runs the C compiler in `folder`. It raises `SetupError` if there is none, or if it fails."""
    compiler = _compiler_command()
    if not _has_compiler():
        raise SetupError(f"no C compiler ({compiler[0]}): install the package build-essential, or set CC")
    command = [*compiler, *COMPILE_FLAGS, *map(str, arguments)]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if result.returncode:
        raise SetupError(f"the C compiler failed in {folder}:\n{result.stderr[-_QUOTED_CHARACTERS:]}")


def load_library(source: Path) -> ctypes.CDLL:
    """Loads the library of one self-contained C file.

    A wheel has it beside the source. In a checkout, or if the source has been edited, it is compiled into the cache.
    """
    file_name = _library_name(source)
    library = source.with_name(file_name)
    if not library.is_file():
        library = cached_build(source.stem, file_name, lambda folder: compile_library(source, folder)) / file_name
    return ctypes.CDLL(str(library))


def compile_library(source: Path, folder: Path) -> None:
    """Compiles one self-contained C file into `folder`, under the name that `load_library` looks for."""
    run_compiler([source.absolute(), "-o", _library_name(source), *_LIBRARY_FLAGS], folder)


def _library_name(source: Path) -> str:
    """It changes with the source and the flags, so a stale library is never loaded."""
    return f"lib{source.stem}-{_digest(source.read_bytes(), COMPILE_FLAGS, _LIBRARY_FLAGS)}.so"


def _build_folder(name: str, recipe: str) -> Path:
    # The compiler's version is left out. What the old one built stays valid, and must still be found on a
    # computer that has no compiler to ask.
    target = (platform.system(), platform.machine(), platform.libc_ver())
    return cache_folder() / f"{name}-{_digest(_compiler_command(), COMPILE_FLAGS, target, recipe)}"


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:_DIGEST_LENGTH]


def _compiler_command() -> list[str]:
    """The words of `CC`, which may hold flags too."""
    return os.environ.get("CC", "").split() or ["cc"]


def _has_compiler() -> bool:
    return shutil.which(_compiler_command()[0]) is not None
