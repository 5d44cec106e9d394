"""Build hook: put acados, and the project files that `cranestack init` copies, into the wheel."""

import importlib.util
import sysconfig
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

PROJECT_PARTS = ("nodes", "operators", "calibration", "examples", "devices.yaml")


class BundleHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        spec = importlib.util.find_spec("acados")
        if spec is None or spec.origin is None:
            raise RuntimeError("comma-deps-acados is missing: build with isolation, as pip does by default")
        acados = {str(Path(spec.origin).parent): "_cranestack_acados"}
        root = Path(self.root)
        project = [*root.glob("dataflow*.yml"), *(root / name for name in PROJECT_PARTS)]
        build_data["force_include"] |= acados | {str(p): f"cranestack/project/{p.name}" for p in project}
        build_data["force_include_editable"] |= acados
        build_data["pure_python"] = False
        build_data["tag"] = "py3-none-" + sysconfig.get_platform().replace("-", "_").replace(".", "_")
