"""The records that are made afresh for every reading."""

from dataclasses import dataclass
from typing import TypeVar, dataclass_transform

_Class = TypeVar("_Class")


@dataclass_transform(frozen_default=True)
def record(cls: type[_Class]) -> type[_Class]:
    """A dataclass that mypy holds frozen. One that is frozen at run time too takes four times as long to make."""
    return dataclass(slots=True, unsafe_hash=True)(cls)
