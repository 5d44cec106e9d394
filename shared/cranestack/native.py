"""Build C code on first use and keep it in the user's cache."""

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


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "cranestack"


def cached_build(name: str, recipe: str, build: Callable[[Path], None]) -> Path:
    """The folder that `build` filled for this `recipe`. Of several processes, one builds and the rest wait."""
    cache = cache_folder()
    digest = hashlib.sha256(f"{platform.machine()}{COMPILE_FLAGS}{recipe}".encode()).hexdigest()
    folder = cache / f"{name}-{digest[:16]}"
    if (folder / "complete").exists():
        return folder
    try:
        cache.mkdir(parents=True, exist_ok=True)
        lock = folder.with_suffix(".lock").open("w")
    except OSError as error:
        raise SetupError(f"cannot write {cache}: {error.strerror}; set XDG_CACHE_HOME to a folder") from error
    with lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "complete").exists():
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            build(folder)
            (folder / "complete").touch()
    return folder


def run_compiler(arguments: Sequence[str | Path], folder: Path) -> None:
    """Run the C compiler in `folder`."""
    compiler = os.environ.get("CC", "cc").split()
    if shutil.which(compiler[0]) is None:
        raise SetupError(f"no C compiler ({compiler[0]}): install the package build-essential, or set CC")
    command = [*compiler, *COMPILE_FLAGS, *map(str, arguments)]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if result.returncode:
        raise SetupError(f"the C compiler failed in {folder}:\n{result.stderr[-2000:]}")


def load_library(source: Path) -> ctypes.CDLL:
    """Compile one self-contained C file and load it."""

    def build(folder: Path) -> None:
        run_compiler(["-O3", "-shared", source, "-o", "library.so", "-lm"], folder)

    return ctypes.CDLL(str(cached_build(source.stem, source.read_text(), build) / "library.so"))
