"""`cranestack console`: the address of a running job's console, or a finished run in the same page."""

import contextlib
import functools
import socket
from argparse import Namespace

from cranestack.cli.common import EXIT_DONE
from cranestack.console.access import Access, Endpoint, require_the_extra
from cranestack.recording.reader import Recording


def main(options: Namespace) -> int:
    """For a finished run it serves the page until Ctrl-C."""
    require_the_extra()
    from cranestack.console.playback import Playback

    endpoint = Endpoint.parse(options.listen or "0", "--listen")
    access = Access.read(options.folder)
    if access is not None and _is_open(access):
        print(f"Console: {access.url}")
        return EXIT_DONE
    playback = Playback(Recording(options.folder), endpoint)
    with contextlib.suppress(KeyboardInterrupt):
        playback.serve(functools.partial(print, flush=True))
    return EXIT_DONE


def _is_open(access: Access) -> bool:
    """A run that was killed leaves its file behind."""
    with socket.socket() as probe:
        return probe.connect_ex((access.host, access.port)) == 0
