"""The answer to a Modbus request, from the process image. It has no I/O, and nothing in it can write."""

import math
import struct
from collections.abc import Callable

from edge.outputs.scada.addresses import ALARM_VALID_INPUT, MODBUS_BLOCK, VALUE_GOOD_INPUT
from edge.outputs.scada.image import Image
from edge.outputs.scada.peer import DroppedError

READ_DISCRETE_INPUTS, READ_INPUT_REGISTERS = 2, 4
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, NO_SUCH_UNIT = 1, 2, 3, 11
THIS_DEVICE = 255  # the unit by which Modbus TCP means the server itself

_EXCEPTION = 0x80
_MOST_AT_ONCE = {READ_DISCRETE_INPUTS: 2000, READ_INPUT_REGISTERS: 125}
_SPARE = b"\xff\xff"  # two of them read as NaN


def answer(image: Image, own_unit: int, unit: int, request: bytes) -> bytes:
    """Takes and gives a PDU. Raises DroppedError for one that is malformed."""
    function = request[0]
    if not 0 < function < _EXCEPTION or (function in _MOST_AT_ONCE and len(request) != 5):
        raise DroppedError("it sent a malformed request. Check that it speaks Modbus TCP.")
    if unit not in (own_unit, THIS_DEVICE):
        return bytes((function | _EXCEPTION, NO_SUCH_UNIT))
    if function not in _MOST_AT_ONCE:
        return bytes((function | _EXCEPTION, ILLEGAL_FUNCTION))
    first, count = struct.unpack(">HH", request[1:])
    if not 0 < count <= _MOST_AT_ONCE[function]:
        return bytes((function | _EXCEPTION, ILLEGAL_VALUE))
    slots = range(first // MODBUS_BLOCK, (first + count - 1) // MODBUS_BLOCK + 1)
    if any(slot and slot not in image.shown for slot in slots):
        return bytes((function | _EXCEPTION, ILLEGAL_ADDRESS))

    def span(block: Callable[[Image, int], bytearray], width: int) -> bytes:
        return b"".join(block(image, slot) for slot in slots)[first % MODBUS_BLOCK * width :][: count * width]

    if function == READ_INPUT_REGISTERS:
        data = span(_registers, 2)
    else:
        data = sum(bit << place for place, bit in enumerate(span(_inputs, 1))).to_bytes(-(-count // 8), "little")
    return bytes((function, len(data))) + data


def _registers(image: Image, slot: int) -> bytearray:
    block = bytearray(_SPARE * MODBUS_BLOCK)
    struct.pack_into(">H", block, 0, image.uptime_s % 65536)
    if slot:
        for number, (value, quality) in image.shown[slot].values.items():
            struct.pack_into(">f", block, 4 * number, math.nan if quality == "none" else value)
    return block


def _inputs(image: Image, slot: int) -> bytearray:
    """A byte for each."""
    block = bytearray(MODBUS_BLOCK)
    if slot:
        for number, (active, quality) in image.shown[slot].alarms.items():
            block[number], block[ALARM_VALID_INPUT + number] = active, quality == "good"
        for number, (_, quality) in image.shown[slot].values.items():
            block[VALUE_GOOD_INPUT + number] = quality == "good"
    return block
