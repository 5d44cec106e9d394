"""tools/system_packages.sh and the Makefile, on a computer made of fake commands."""

import shutil
import subprocess

import pytest

from cranestack import resources

SCRIPT = resources.PROJECT / "tools" / "system_packages.sh"
FOR_THE_DEMO = "gcc libc6-dev libegl1 libegl-mesa0 libopengl0 libgl1 libgl1-mesa-dri python3.12-venv"
FOR_THE_TESTS = f"{FOR_THE_DEMO} libusb-1.0-0 chromium python3.12-dev"


class Computer:
    """At first it is a fresh Ubuntu with make, on which we are root. Its PATH holds nothing that installs."""

    def __init__(self, folder):
        self.bin = folder / "bin"
        self.bin.mkdir()
        self._calls = folder / "calls"
        self._calls.touch()
        for name in ("env", "make"):
            (self.bin / name).symlink_to(shutil.which(name))
        self.fake("id", "echo 0")
        self.fake("dpkg", "exit 1")
        self.fake("apt-get", f'echo "$VIA$*" >> "{self._calls}"')
        self.fake("python3", "case $2 in *version_info*) echo python3.12 ;; *) exit 1 ;; esac")

    def fake(self, name, script):
        (self.bin / name).write_text(f"#!/bin/sh\n{script}\n")
        (self.bin / name).chmod(0o755)

    def run(self, *command):
        return subprocess.run(command, env={"PATH": str(self.bin)}, cwd=self.bin.parent, capture_output=True, text=True)

    @property
    def apt_calls(self):
        return self._calls.read_text().splitlines()


@pytest.fixture
def computer(tmp_path):
    return Computer(tmp_path)


@pytest.mark.parametrize(("purpose", "packages"), [("demo", FOR_THE_DEMO), ("test", FOR_THE_TESTS)])
def test_root_installs_what_is_missing(computer, purpose, packages):
    assert computer.run(SCRIPT, purpose).returncode == 0
    assert computer.apt_calls == ["update -qq", f"install -y -qq --no-install-recommends {packages}"]


def test_a_user_installs_through_a_sudo_that_asks_nothing(computer):
    computer.fake("id", "echo 1000")
    computer.fake("true", "")
    computer.fake("sudo", '[ "$1" = -n ] && shift && VIA="sudo " exec "$@"')
    assert computer.run(SCRIPT, "demo").returncode == 0
    assert computer.apt_calls == ["sudo update -qq", f"sudo install -y -qq --no-install-recommends {FOR_THE_DEMO}"]


@pytest.mark.parametrize("has_sudo", [True, False], ids=["sudo wants a password", "no sudo"])
def test_any_other_user_gets_the_line_to_run(computer, has_sudo):
    computer.fake("id", "echo 1000")
    if has_sudo:
        computer.fake("sudo", "exit 1")
    done = computer.run(SCRIPT, "demo")
    assert done.returncode == 1
    assert done.stderr.endswith(f"sudo apt-get install --no-install-recommends {FOR_THE_DEMO}\n")
    assert not computer.apt_calls


def test_a_failed_installation_stops_with_the_line_to_run(computer):
    computer.fake("apt-get", "exit 100")
    done = computer.run(SCRIPT, "demo")
    assert done.returncode == 1
    assert done.stderr.endswith(f"  apt-get update && apt-get install --no-install-recommends {FOR_THE_DEMO}\n")


def test_nothing_happens_where_all_is_present(computer):
    computer.fake("dpkg", 'case $2 in lib*) echo "Status: install ok installed" ;; *) exit 1 ;; esac')
    computer.fake("cc", "")
    computer.fake("chromium", "")
    computer.fake("python3", "echo python3.12 >&2")
    done = computer.run(SCRIPT, "test")
    assert (done.returncode, done.stdout, done.stderr, computer.apt_calls) == (0, "", "", [])


def test_a_package_that_was_removed_is_missing(computer):
    status = 'libegl1) echo "Status: deinstall ok config-files" ;; *) echo "Status: install ok installed" ;;'
    computer.fake("dpkg", f"case $2 in {status} esac")
    assert computer.run(SCRIPT, "test").returncode == 0
    assert computer.apt_calls[-1] == "install -y -qq --no-install-recommends libegl1"


def test_a_library_that_is_installed_for_two_architectures_is_present(computer):
    answers = '--print-architecture) echo amd64 ;; *:amd64) echo "Status: install ok installed" ;; *) exit 2 ;;'
    computer.fake("dpkg", f'case "$*" in {answers} esac')
    assert computer.run(SCRIPT, "test").returncode == 0
    assert not computer.apt_calls


def test_nothing_happens_without_dpkg(computer):
    (computer.bin / "dpkg").unlink()
    assert computer.run(SCRIPT, "test").returncode == 0
    assert not computer.apt_calls


@pytest.mark.parametrize(("target", "packages"), [("demo", FOR_THE_DEMO), ("test", FOR_THE_TESTS)])
def test_make_asks_for_the_packages_before_it_makes_the_environment(computer, tmp_path, target, packages):
    for name in ("Makefile", "pyproject.toml", "constraints.txt", "tools"):
        (tmp_path / name).symlink_to(resources.PROJECT / name)
    computer.fake("id", "echo 1000")
    done = computer.run("make", target)
    assert done.returncode != 0
    assert f"--no-install-recommends {packages}\n" in done.stderr
    assert "pip" not in done.stdout
