"""The cache of C builds, and what works without a compiler."""

import json
import os
import platform
import shutil
import subprocess
import sys

import casadi as ca
import numpy as np
import pytest
from conftest import EXAMPLES

from cranestack import native, resources
from cranestack.errors import SetupError
from cranestack.model.buffered import BufferedFunction


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache"


def hide_the_compiler(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path / "nothing"))
    monkeypatch.delenv("CC", raising=False)


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.setenv("CC", "another-compiler"),
        lambda patch: patch.setenv("CC", os.environ.get("CC", "cc") + " -march=native"),
        lambda patch: patch.setattr(native, "COMPILE_FLAGS", ("-fPIC",)),
        lambda patch: patch.setattr(platform, "machine", lambda: "another"),
        lambda patch: patch.setattr(platform, "system", lambda: "another"),
        lambda patch: patch.setattr(platform, "libc_ver", lambda: ("another", "1")),
    ],
    ids=["compiler", "flags in CC", "flags", "processor", "system", "libc"],
)
def test_a_build_is_kept_until_something_it_depends_on_changes(empty_cache, monkeypatch, change):
    built = []
    first = native.cached_build("thing", "recipe", built.append)
    assert native.cached_build("thing", "recipe", built.append) == first
    change(monkeypatch)
    second = native.cached_build("thing", "recipe", built.append)
    third = native.cached_build("thing", "another recipe", built.append)
    assert built == [first, second, third]


def test_a_build_that_failed_halfway_starts_afresh(empty_cache):
    def fail(folder):
        (folder / "half").touch()
        raise SetupError("failed")

    with pytest.raises(SetupError):
        native.cached_build("thing", "recipe", fail)
    folder = native.cached_build("thing", "recipe", lambda folder: (folder / "whole").touch())
    assert (folder / "whole").exists()
    assert not (folder / "half").exists()


def test_a_ready_built_library_serves_until_its_source_changes(empty_cache, tmp_path, monkeypatch):
    source = tmp_path / "answer.c"
    source.write_text("int answer(void) { return 1; }")
    native.compile_library(source, tmp_path)
    with monkeypatch.context() as patch:
        hide_the_compiler(patch, tmp_path)
        assert native.load_library(source).answer() == 1
        assert not empty_cache.exists()
    source.write_text("int answer(void) { return 2; }")
    assert native.load_library(source).answer() == 2


def test_a_function_gives_the_same_bits_without_a_compiler(empty_cache, tmp_path, monkeypatch):
    x = ca.SX.sym("x", 2)
    expression = ca.vertcat(ca.sin(x[0]) / 3, ca.atan2(x[0], x[1]))
    with monkeypatch.context() as patch:
        hide_the_compiler(patch, tmp_path)
        interpreted = BufferedFunction.of([x], [expression])
    assert not empty_cache.exists()
    compiled = BufferedFunction.of([x], [expression])
    assert list(empty_cache.rglob("*.so"))
    expected = pytest.approx([np.sin(0.7) / 3, np.arctan2(0.7, -0.2)])
    assert interpreted([0.7, -0.2])[0].tolist() == compiled([0.7, -0.2])[0].tolist() == expected


def test_check_rig_and_plan_need_no_compiler_once_the_kernel_is_built_in(tmp_path):
    # The package as the wheel's build hook lays it out.
    package = shutil.copytree(resources.PACKAGE, tmp_path / "site" / "cranestack")
    shutil.copytree(resources.PROJECT / "calibration", package / "project" / "calibration", dirs_exist_ok=True)
    native.compile_library(package / "planning" / "sweep.c", package / "planning")
    task = str(EXAMPLES / "wall_crossing.yaml")
    ends = ["--start", "0.58", "-0.22", "0.05", "0", "--goal", "0.58", "0.22", "0.05", "0"]
    commands = [["check", task], ["rig", "lab"], ["plan", task, *ends]]
    script = f"from cranestack.cli.main import main; print([main(command) for command in {commands!r}])"
    environment = {"PATH": "", "PYTHONPATH": str(package.parent), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    result = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True, check=True
    )
    assert json.loads(result.stdout.splitlines()[-1]) == [0, 0, 0], result.stderr
    assert not (tmp_path / "cache" / "cranestack").exists()
