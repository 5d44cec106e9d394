"""The build hook. It puts acados, the compiled kernels and the files of `cranestack init` into the wheel."""

import importlib
import importlib.util
import shutil
import sys
import sysconfig
import tempfile
from pathlib import Path
from types import ModuleType
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

PROJECT_PARTS = ("nodes", "operators", "calibration", "examples", "devices.yaml", "ros.yaml")
PACKAGE = Path("shared/cranestack")
KERNEL_SOURCES = (
    "planning/sweep.c",
    "mapping/occupancy.c",
    "perception/boxes/patches.c",
    "perception/boxes/observation.c",
)


class BundleHook(BuildHookInterface):
    """Tells hatchling about the files beyond the package's own, each as {path here: path in the wheel}."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        """Runs before the build. `version` is "editable" for `pip install -e`."""
        self._scratch = Path(tempfile.mkdtemp(prefix="cranestack-wheel-"))
        if version == "editable":
            # The rest is found in the checkout, where a kernel is compiled whenever its source has changed.
            build_data["force_include_editable"] |= self._acados()
        else:
            build_data["force_include"] |= self._acados() | self._project() | self._kernels()
        build_data["pure_python"] = False
        build_data["tag"] = "py3-none-" + sysconfig.get_platform().replace("-", "_").replace(".", "_")

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        """Runs after the build."""
        shutil.rmtree(self._scratch)

    def _acados(self) -> dict[str, str]:
        spec = importlib.util.find_spec("acados")
        if spec is None or spec.origin is None:
            raise RuntimeError("comma-deps-acados is missing: build with isolation, as pip does by default")
        return {str(Path(spec.origin).parent): "_cranestack_acados"}

    def _project(self) -> dict[str, str]:
        root = Path(self.root)
        parts = [*root.glob("dataflow*.yml"), *(root / name for name in PROJECT_PARTS)]
        return {str(part): f"cranestack/project/{part.name}" for part in parts}

    def _kernels(self) -> dict[str, str]:
        """With the kernels in the wheel, only the MPC needs a compiler where the wheel is installed."""
        root = Path(self.root)
        native = _import_native(root)
        libraries = {}
        for source in map(Path, KERNEL_SOURCES):
            folder = self._scratch / source.stem
            folder.mkdir()
            native.compile_library(root / PACKAGE / source, folder)
            (library,) = folder.iterdir()
            libraries[str(library)] = f"cranestack/{source.parent}/{library.name}"
        return libraries


def _import_native(root: Path) -> ModuleType:
    """`cranestack.native`, without running the package's `__init__`, whose dependencies a build does not have."""
    package = ModuleType("cranestack")
    package.__path__ = [str(root / PACKAGE)]
    sys.modules["cranestack"] = package
    return importlib.import_module("cranestack.native")
