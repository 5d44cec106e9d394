"""`cranestack init`: makes a project of the user's own from the bundled one."""

import os
import shlex
import shutil
from argparse import Namespace
from pathlib import Path

from cranestack import resources
from cranestack.cli.common import EXIT_DONE, writing
from cranestack.errors import InputError
from cranestack.files.json_schema import schema_file_name, write_schemas

_SCHEMAS_FOLDER = "schemas"
_FILES_BY_SCHEMA = {"task": "examples/*.yaml", "rig": "examples/*/rig.yaml", "devices": "devices.yaml"}


def main(options: Namespace) -> int:
    """Copies the bundled project and adds the schemas, unless that would overwrite something."""
    folder: Path = options.folder
    graphs = sorted(resources.PROJECT.glob("dataflow*.yml"))
    sources = graphs + [resources.PROJECT / name for name in resources.PROJECT_PARTS]
    names = [source.name for source in sources] + [_SCHEMAS_FOLDER]
    taken = [name for name in names if (folder / name).exists()]
    if taken:
        raise InputError(f"{folder}: already holds {', '.join(taken)}; nothing was copied. Choose another folder")
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for source in sources:
            _copy(source, folder)
        write_schemas(folder / _SCHEMAS_FOLDER)
        _point_files_at_schemas(folder)
    print(f"Copied. Next: cd {shlex.quote(str(folder))} && cranestack run")
    return EXIT_DONE


def _copy(source: Path, folder: Path) -> None:
    if source.is_dir():
        shutil.copytree(source, folder / source.name, ignore=shutil.ignore_patterns("__pycache__"))
    else:
        shutil.copy(source, folder)


def _point_files_at_schemas(project: Path) -> None:
    """Starts each task, rig and devices file with the comment by which editors find its schema.

    The bundled files go without it: a job can be resumed only while its task and rig files are unchanged.
    """
    for kind, pattern in _FILES_BY_SCHEMA.items():
        schema = project / _SCHEMAS_FOLDER / schema_file_name(kind)
        for path in project.glob(pattern):
            comment = f"# yaml-language-server: $schema={os.path.relpath(schema, path.parent)}\n"
            path.write_bytes(comment.encode() + path.read_bytes())
