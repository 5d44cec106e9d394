"""Reads a device in a thread of its own, and opens it again whenever it fails."""

import importlib
import threading
import traceback
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Generic, TypeVar

from cranestack.clock import ClockOffset
from cranestack.errors import DeviceError, SetupError

Item = TypeVar("Item")

RETRY_TIME = 1.0
"""s. The pause before a device is opened again."""


def require(module: str, extra: str) -> Any:
    """Imports a driver's module. If that fails, the `SetupError` names our `extra` that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        remedy = "the package libusb-1.0-0" if "libusb" in str(error) else f"it with pip install '.[{extra}]'"
        raise SetupError(f"{module} cannot be imported ({error}): install {remedy}") from error


def _describe(error: BaseException) -> str:
    """Never empty. An error that no device is expected to raise is named, with the place that raised it."""
    if isinstance(error, DeviceError | OSError | RuntimeError) and str(error):
        return str(error)
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{error!r} in {Path(place.filename).name}, line {place.lineno}"


class Feed(Generic[Item]):
    """Collects a device's items in the background, so that a driver that hangs holds up nothing but its thread."""

    def __init__(self, name: str, source: Callable[[], Iterator[Item]], log: Callable[[str], None], keep: int) -> None:
        """Starts reading at once.

        Args:
            name: What the log calls the device.
            source: Opens the device and yields its items. It is called again whenever it ends or raises.
            log: Is told of each new fault, and of the recovery.
            keep: How many of the newest items wait for `take`.
        """
        self._name = name
        self._source = source
        self._log = log
        self._items: deque[Item] = deque(maxlen=keep)
        self._ending = threading.Event()
        self._thread = threading.Thread(target=self._read, name=name, daemon=True)
        self._thread.start()

    def _read(self) -> None:
        fault = ""
        while not self._ending.is_set():
            try:
                for item in self._source():
                    if fault:
                        self._log(f"{self._name}: back again.")
                        fault = ""
                    self._items.append(item)
                    if self._ending.is_set():
                        return
            except BaseException as error:  # a driver may raise anything, and Ctrl-C never reaches this thread
                if _describe(error) != fault:
                    fault = _describe(error)
                    self._log(f"{self._name}: {fault}. Trying again every second.")
            self._ending.wait(RETRY_TIME)

    def take(self) -> list[Item]:
        """Removes and returns the items that have come since the last call, oldest first."""
        return [self._items.popleft() for _ in range(len(self._items))]

    def close(self) -> None:
        """Asks the thread to end, and waits for that no longer than `RETRY_TIME`."""
        self._ending.set()
        self._thread.join(RETRY_TIME)


class WorkstationClock:
    """Puts a sensor's times on the workstation's clock. On a `remote` machine it learns that from the job's stamps.

    The nodes that an earlier `cranestack init` copied use it. The bundled ones have `Context.clock_offset`.

    Attributes:
        offset: What to add (s) to this machine's times; None until that is known.
    """

    def __init__(self, remote: bool) -> None:
        self.offset: float | None = None if remote else 0.0
        self._estimate = ClockOffset()

    def hear(self, stamp: float, now: float) -> None:
        """Learns from a message that left the workstation at its time `stamp` (s), and is here at our time `now`."""
        self.offset = -self._estimate.update(stamp, now)
