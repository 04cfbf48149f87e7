"""A filter's keyword, declared once and read with its type."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar, dataclass_transform

from ..noise.model import NoiseModel, from_data
from .parameters import Parameter

Value = TypeVar("Value")


@dataclass_transform(kw_only_default=True)
class Declared:
    """Each subclass is a frozen dataclass whose fields are given by keyword."""

    def __init_subclass__(cls) -> None:
        dataclass(cls, frozen=True, kw_only=True)


class Setting(Generic[Value]):
    """A field of a filter. With no default it is automatic.

    A caller may give ``None``, or a list with one value for each channel. The filter's stage sees
    one channel with everything resolved, so the field reads as a plain ``Value``.
    """

    def __init__(self, parameter: Parameter, default: Value | None = None) -> None:
        self.parameter, self.default = parameter, default

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, instance: object, owner: type) -> Value:
        # The dataclass asks the class itself for the default.
        return self.default if instance is None else vars(instance)[self.name]  # type: ignore[return-value]

    def __set__(self, instance: object, value: Value | Sequence[Value] | None) -> None:
        vars(instance)[self.name] = value


class NoiseSetting(Setting[NoiseModel | None]):
    """Also takes a model as the plain data that ``Result.params`` holds."""

    def __set__(
        self, instance: object, value: NoiseModel | Mapping[str, Any] | Sequence[Any] | None
    ) -> None:
        super().__set__(instance, None if value is None else from_data(value))


def is_open(setting: object) -> bool:
    """Whether a setting was left automatic, and is not resolved yet."""
    return setting is None
