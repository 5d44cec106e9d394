"""`cranestack init`."""

import shlex
import shutil
from argparse import Namespace

from cranestack import resources
from cranestack.errors import InputError


def main(options: Namespace) -> int:
    folder, project = options.folder, resources.PROJECT
    sources = [
        *sorted(project.glob("dataflow*.yml")),
        *(project / name for name in resources.PROJECT_PARTS),
    ]
    if taken := [source.name for source in sources if (folder / source.name).exists()]:
        raise InputError(f"{folder}: already holds {', '.join(taken)}; nothing was copied. Choose another folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for source in sources:
            if source.is_dir():
                shutil.copytree(source, folder / source.name, ignore=shutil.ignore_patterns("__pycache__"))
            else:
                shutil.copy(source, folder)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror or error}") from error
    print(f"Copied. Next: cd {shlex.quote(str(folder))} && cranestack run")
    return 0
