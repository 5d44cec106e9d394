"""A Robotiq 2F-85 over Modbus RTU, through pymodbus. Each poll also keeps its watchdog quiet."""

import logging
import struct
import time
from dataclasses import dataclass

from cranestack.devices.feed import require
from cranestack.errors import DeviceError
from cranestack.files.devices import GripperDevice
from cranestack.messages import GripperCommand, GripperState

_DEVICE, _COMMAND_REGISTER, _STATUS_REGISTER = 9, 0x03E8, 0x07D0
_ACTIVE, _GO = 0x01, 0x08
_OPEN, _CLOSED = 3, 230
"""What the position really reads at the ends of the stroke."""
_PAUSE = 0.005
_ACTIVATING, _READY = 1, 3
_MOVING, _HOLDING = 0, 2
_TOO_HOT = 8
_FAULTS = {
    10: "undervoltage",
    11: "emergency release",
    12: "internal fault",
    13: "activation failed",
    14: "overcurrent",
    15: "emergency release",
}
"""These need a new activation."""


@dataclass(frozen=True)
class Status:
    stage: int
    going: bool
    contact: int
    fault: int
    target: int
    position: int


class Robotiq:
    def __init__(self, settings: GripperDevice, stroke: float) -> None:
        require("serial", "gripper")
        self._errors = require("pymodbus.exceptions", "gripper").ModbusException, OSError
        client = require("pymodbus.client", "gripper").ModbusSerialClient
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
        self._client = client(settings.port, baudrate=115200, timeout=0.1, retries=0)
        self._settings, self._stroke = settings, stroke
        self._command: GripperCommand | None = None

    def _ask(self, method: str, register: int, **arguments: object) -> list[int]:
        port = self._settings.port
        try:
            if not self._client.connect():
                raise DeviceError(f"cannot open {port}: check the adapter, and join the group dialout")
            time.sleep(_PAUSE)
            reply = getattr(self._client, method)(register, device_id=_DEVICE, **arguments)
        except self._errors as error:
            self._client.close()
            raise DeviceError(f"no answer on {port}: check the gripper's 24 V and its RS-485 wires") from error
        if reply.isError():
            raise DeviceError(f"the device on {port} refuses a request; is it a Robotiq gripper?")
        return reply.registers

    def _write(self, action: int, target: int = 0, speed: int = 0, force: int = 0) -> None:
        self._ask("write_registers", _COMMAND_REGISTER, values=[action << 8, target, speed << 8 | force])

    def status(self) -> Status:
        if len(registers := self._ask("read_holding_registers", _STATUS_REGISTER, count=3)) != 3:
            raise DeviceError("the gripper's status is cut short")
        flags, _, fault, target, position, _ = struct.pack(">3H", *registers)
        return Status(flags >> 4 & 3, bool(flags & _GO), flags >> 6, fault & 0x0F, target, position)

    def obey(self, command: GripperCommand) -> None:
        if self._command is None or command.id > self._command.id:
            self._command = command

    def poll(self, now: float, empty: bool) -> GripperState | None:
        """None while it activates. That runs the fingers' whole stroke, so it is done only when `empty`."""
        status, command = self.status(), self._command
        if status.fault == _TOO_HOT:
            raise DeviceError("it is too hot; let it cool down")
        if status.stage == _ACTIVATING and status.fault not in _FAULTS:
            return None
        if status.stage != _READY or status.fault in _FAULTS:
            if not empty:
                cause = _FAULTS.get(status.fault, "it is not activated")
                raise DeviceError(f"{cause}, and it may hold a block, so it is not activated: secure the load")
            self._write(0)
            self._write(_ACTIVE)
            return None
        width = self._stroke * min(max((_CLOSED - status.position) / (_CLOSED - _OPEN), 0.0), 1.0)
        if command is None:
            return GripperState(now, 0, width, False, status.going and status.contact == _HOLDING)
        target = (
            255 if command.width <= 0 else max(0, round(_CLOSED - command.width / self._stroke * (_CLOSED - _OPEN)))
        )
        if not (status.going and status.target == target):
            self._write(_ACTIVE | _GO, target, 255, round(255 * self._settings.force))
            return GripperState(now, command.id, width, True, False)
        return GripperState(now, command.id, width, status.contact == _MOVING, status.contact == _HOLDING)

    def close(self) -> None:
        self._client.close()
