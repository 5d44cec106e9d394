"""Every error that cranestack raises on purpose, and how often a repeated fault is told."""


class CranestackError(Exception):
    """The root of cranestack's errors. Its text is one complete message for the user."""


class InputError(CranestackError):
    """A file or an argument cannot be used. The message names the place, the cause and what would be accepted."""


class SetupError(CranestackError):
    """The computer lacks something, such as a compiler, a system library or a free port."""


class JobError(CranestackError):
    """The job cannot go on."""


class CommissioningError(CranestackError):
    """A tour has failed, or its data give no calibration that can be trusted."""


class DeviceError(CranestackError):
    """A device is missing or has failed. It may come back."""


def worth_telling(count: int) -> bool:
    """Whether to log a fault that has now occurred `count` times: the first, tenth, hundredth time and so on."""
    return str(count).rstrip("0") == "1"
