"""Every error that cranestack raises on purpose, and how often a repeated fault is told."""


class CranestackError(Exception):
    """The root. The text is one complete message for the user."""


class InputError(CranestackError):
    """A file or an argument cannot be used."""


class SetupError(CranestackError):
    """The computer lacks something: a compiler, a system library, a free port."""


class JobError(CranestackError):
    """The job cannot go on."""


class DeviceError(CranestackError):
    """A device is missing or has failed. It may come back."""


def worth_telling(count: int) -> bool:
    """True for the first, tenth, hundredth... time that a fault occurs."""
    return str(count).rstrip("0") == "1"
