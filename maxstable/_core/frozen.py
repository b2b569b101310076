"""The base of the immutable values that users subclass: models, contracts and loads."""

import inspect
import threading
from functools import cached_property, lru_cache
from typing import Any, Self, TypeVar, dataclass_transform

import attrs

T = TypeVar("T")

_lock = threading.Lock()
_DECLARATION = type(attrs.field())


@dataclass_transform(frozen_default=True, field_specifiers=(attrs.field,))
class Frozen:
    """A frozen attrs class whose subclasses get their fields with or without a decorator."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "__attrs_attrs__" not in vars(cls):
            _refuse_ignored_values(cls)

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        # On first use, not in __init_subclass__: that runs before a decorator of the user's own.
        fields_of(cls)
        return super().__new__(cls)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's arguments, by name, as scikit-learn's searches look for them."""
        return {f.alias: getattr(self, f.name) for f in fields_of(type(self)) if f.init}

    def __repr__(self) -> str:
        shown = [
            f"{field.alias}={value:.10g}"
            if isinstance(value, float)
            else f"{field.alias}={value!r}"
            for field in sorted(fields_of(type(self)), key=lambda field: field.kw_only)
            if field.repr and not is_default(value := getattr(self, field.name), field.default)
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    def __sklearn_clone__(self) -> Self:
        return self


def fields_of(cls: type[Frozen]) -> tuple[Any, ...]:
    """The attrs fields of a class, which is made an attrs class first if it is not one."""
    _declare_fields(cls)  # type: ignore[arg-type]
    return attrs.fields(cls)  # type: ignore[arg-type]


@lru_cache(maxsize=256)
def _declare_fields(cls: type[Frozen]) -> None:
    with _lock:
        for base in reversed(cls.__mro__):
            if base is Frozen or not issubclass(base, Frozen) or "__attrs_attrs__" in vars(base):
                continue
            if "__init__" in vars(base):
                raise TypeError(
                    f"{base.__name__} has its own __init__, so it could not be cloned or saved. "
                    "Declare each argument as an annotated field (`strike: float`) instead."
                )
            attrs.frozen(slots=False, repr=False)(base)


def _refuse_ignored_values(cls: type[Frozen]) -> None:
    """Without an annotation, ``direction = "below"`` would lose to the inherited default."""
    parents = [base for base in cls.__bases__ if base is not Frozen and issubclass(base, Frozen)]
    for name, value in vars(cls).items():
        if name.startswith("_") or callable(value) or isinstance(value, _DECLARATION):
            continue
        inherited = {field.name for parent in parents for field in fields_of(parent)}
        if name in inherited and name not in inspect.get_annotations(cls):
            raise TypeError(
                f"{cls.__name__} sets {name} = {value!r}, which would be ignored. To change a "
                f"default, annotate it: `{name}: {type(value).__name__} = {value!r}`."
            )


class derived(cached_property[T]):
    """A property that gives way to a subclass's field of the same name. It keeps no value."""

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        return self if instance is None else self.func(instance)


def is_default(value: Any, default: Any) -> bool:
    """Whether a repr can leave an argument out."""
    return value is default or (isinstance(value, int | float | str) and value == default)


F = TypeVar("F", bound=Frozen)


def changed(value: F, **changes: Any) -> F:
    """A copy with some arguments changed, whichever subclass it is of."""
    return type(value)(**value.get_params() | changes)
