"""A Robotiq 2F-85 over Modbus RTU, through pymodbus. Names such as rACT and gSTA are those of its manual."""

import logging
import struct
import time
from dataclasses import dataclass
from enum import IntEnum

from cranestack.devices import linkage
from cranestack.devices.feed import require
from cranestack.errors import DeviceError
from cranestack.files.devices import GripperDevice
from cranestack.messages import NO_GRIPPER_COMMAND, GripperCommand, GripperState

_BAUD_RATE = 115200
_REPLY_TIME = 0.1
"""s. How long to wait for an answer."""
_PAUSE = 0.005
"""s. The gripper needs so long between two requests."""
_DEVICE_ID = 9
_COMMAND_REGISTER = 0x03E8
_STATUS_REGISTER = 0x07D0
_REGISTERS = struct.Struct(">3H")
_REGISTER_COUNT = 3
"""A command and a status are each six bytes, in three registers."""

_RESET = 0x00
_ACTIVE = 0x01
"""rACT. The gripper activates when this bit rises."""
_GO = 0x08
"""rGTO, and its echo gGTO."""
_ACTIVATION_SHIFT = 4
_CONTACT_SHIFT = 6
_TWO_BITS = 0b11
"""gSTA and gOBJ are two bits each of the status's first byte."""
_FAULT_MASK = 0x0F
"""gFLT."""

_FULL_SCALE = 255
"""The largest target, speed and force."""
_OPEN = 3
_CLOSED = 230
"""What the position really reads at the ends of the stroke."""

_TOO_HOT = 8
_MAJOR_FAULTS = {
    10: "undervoltage",
    11: "emergency release",
    12: "internal fault",
    13: "activation failed",
    14: "overcurrent",
    15: "emergency release",
}
"""These need a new activation."""


class Activation(IntEnum):
    """How far the gripper's activation has come: gSTA."""

    RESET = 0
    UNDER_WAY = 1
    UNUSED = 2
    COMPLETE = 3


class Contact(IntEnum):
    """Whether the fingers have stopped, and why: gOBJ. It means something only while the gripper is `going`."""

    MOVING = 0
    WHILE_OPENING = 1
    WHILE_CLOSING = 2
    AT_TARGET = 3


@dataclass(frozen=True)
class Status:
    """The gripper's status registers. `target` and `position` count from 0, open, to 255, closed."""

    activation: Activation
    going: bool
    """Whether it has been told to go to `target`."""
    contact: Contact
    fault: int
    """The manual's code; 0 for none."""
    target: int
    position: int

    @property
    def trouble(self) -> str:
        """A fault that keeps the gripper from working, in words; empty if there is none."""
        return "it is too hot" if self.fault == _TOO_HOT else _MAJOR_FAULTS.get(self.fault, "")


class Robotiq:
    """Drives the gripper by polling. A fault of the gripper or of the line raises `DeviceError`, and may pass."""

    def __init__(self, settings: GripperDevice, stroke: float) -> None:
        """`stroke` (m) is the width between the open fingers. The port is opened with the first request."""
        require("serial", "gripper")
        self._line_errors = (require("pymodbus.exceptions", "gripper").ModbusException, OSError)
        client_class = require("pymodbus.client", "gripper").ModbusSerialClient
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
        self._client = client_class(settings.port, baudrate=_BAUD_RATE, timeout=_REPLY_TIME, retries=0)
        self._settings = settings
        self._stroke = stroke
        self._command: GripperCommand | None = None

    def status(self) -> Status:
        """Reads the status registers, and moves nothing."""
        registers = self._request("read_holding_registers", _STATUS_REGISTER, count=_REGISTER_COUNT)
        if len(registers) != _REGISTER_COUNT:
            raise DeviceError("the gripper's status is cut short")
        flags, _reserved, faults, target, position, _current = _REGISTERS.pack(*registers)
        return Status(
            activation=Activation((flags >> _ACTIVATION_SHIFT) & _TWO_BITS),
            going=bool(flags & _GO),
            contact=Contact((flags >> _CONTACT_SHIFT) & _TWO_BITS),
            fault=faults & _FAULT_MASK,
            target=target,
            position=position,
        )

    def obey(self, command: GripperCommand) -> None:
        """Keeps a command for `poll` to carry out, unless it is no newer than the one in force."""
        if self._command is None or command.id > self._command.id:
            self._command = command

    def poll(self, now: float, empty: bool) -> GripperState | None:
        """Reads the gripper, and sends what it still needs. Call it often: the gripper faults after a silent second.

        Args:
            now: The time (s) to stamp the state with.
            empty: Whether the gripper surely holds nothing. Only then is it activated, which runs the whole stroke.

        Returns:
            Its state, or None while it activates.
        """
        status = self.status()
        if status.fault == _TOO_HOT:
            raise DeviceError("it is too hot; let it cool down")
        if status.fault not in _MAJOR_FAULTS:
            if status.activation == Activation.COMPLETE:
                return self._follow_command(now, status)
            if status.activation == Activation.UNDER_WAY:
                return None
        if not empty:
            cause = _MAJOR_FAULTS.get(status.fault, "it is not activated")
            raise DeviceError(f"{cause}, and it may hold a block, so it is not activated: secure the load")
        self._write(_RESET)
        self._write(_ACTIVE)
        return None

    def close(self) -> None:
        """Lets go of the port. The fingers stay as they are."""
        self._client.close()

    def _follow_command(self, now: float, status: Status) -> GripperState:
        width = self._width_at(status.position)
        holding = status.going and status.contact == Contact.WHILE_CLOSING
        command = self._command
        if command is None:
            return GripperState(now, NO_GRIPPER_COMMAND, width, moving=False, holding=holding)
        target = self._target_for(command.width)
        if status.going and status.target == target:
            return GripperState(now, command.id, width, moving=status.contact == Contact.MOVING, holding=holding)
        self._write(_ACTIVE | _GO, target, speed=_FULL_SCALE, force=round(_FULL_SCALE * self._settings.force))
        return GripperState(now, command.id, width, moving=True, holding=False)

    def _width_at(self, position: int) -> float:
        return self._stroke * linkage.opening_at((position - _OPEN) / (_CLOSED - _OPEN))

    def _target_for(self, width: float) -> int:
        if width <= 0:
            return _FULL_SCALE
        return round(_OPEN + (_CLOSED - _OPEN) * linkage.closure_for(width / self._stroke))

    def _write(self, action: int, target: int = 0, speed: int = 0, force: int = 0) -> None:
        registers = _REGISTERS.unpack(bytes([action, 0, 0, target, speed, force]))
        self._request("write_registers", _COMMAND_REGISTER, values=list(registers))

    def _request(self, method: str, register: int, **arguments: object) -> list[int]:
        """Calls this `method` of the Modbus client, and returns the registers in the reply."""
        port = self._settings.port
        try:
            if not self._client.connect():
                raise DeviceError(f"cannot open {port}: check the adapter, and join the group dialout")
            time.sleep(_PAUSE)
            reply = getattr(self._client, method)(register, device_id=_DEVICE_ID, **arguments)
        except self._line_errors as error:
            self._client.close()
            raise DeviceError(f"no answer on {port}: check the gripper's 24 V and its RS-485 wires") from error
        if reply.isError():
            raise DeviceError(f"the device on {port} refuses a request; is it a Robotiq gripper?")
        return reply.registers
