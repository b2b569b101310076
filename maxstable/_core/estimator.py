"""The base classes of immutable values and of scikit-learn estimators."""

import inspect
import textwrap
import threading
from collections.abc import Iterable, Mapping
from functools import cached_property, lru_cache
from typing import Any, ClassVar, Generic, Self, TypeVar, dataclass_transform

import attrs
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags

from maxstable._core.messages import listing
from maxstable._core.progress import working
from maxstable._core.typing import Data, Labelled
from maxstable.exceptions import InputError

T = TypeVar("T")

_lock = threading.Lock()
_DECLARATION = type(attrs.field())

_LINE_WIDTH = 88

Result = TypeVar("Result")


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


def forget_inherited(cls: type, base: type, method: str, names: Iterable[str]) -> None:
    """Reset to the base's the attributes that a parent wrote for another version of `method`.

    A subclass with its own formula must not be described, or priced, as if it had its parent's.
    """
    for name in names:
        latest = next(vars(c) for c in cls.__mro__ if method in vars(c) or name in vars(c))
        if name not in latest:
            setattr(cls, name, vars(base)[name])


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


class Estimator(BaseEstimator, Generic[Result]):
    """An estimator on blocks by sites, whose parameters may be frozen values.

    All that `fit` learns is one value. Other stages get it from `result_of`, and never read the
    estimator's own attributes.
    """

    #: What a parameter left ``None`` stands for, so that a search can reach inside it.
    _defaults: ClassVar[dict[str, Frozen]] = {}
    #: Parameters on which the fit does not depend.
    _apart_from_fit: ClassVar[tuple[str, ...]] = ("n_jobs",)
    #: Parameters that are estimators themselves, and so can be changed behind this one's back.
    _parts: ClassVar[tuple[str, ...]] = ()

    def __setattr__(self, name: str, value: Any) -> None:
        # Old estimates under a new parameter would be a wrong number with no warning.
        if (
            name in vars(self)
            and name in _arguments(type(self))
            and name not in self._apart_from_fit
        ):
            self._forget()
        super().__setattr__(name, value)

    @working("Fitting")
    def fit(self, X: Data, y: None = None) -> Self:
        """Estimate what is not given, from years by sites with NaN for missing values."""
        self.__dict__.pop("_result_", None)
        return with_result(self, self._fit(X))

    def _fit(self, X: Data) -> Result:
        """What `fit` learns."""
        raise NotImplementedError

    def _given(self) -> Result:
        """The same without data, if every parameter is given."""
        raise NotFittedError(f"This {type(self).__name__} is not fitted yet; call fit first.")

    def _design(self) -> Any:
        """The checked parameters, as an immutable value."""
        raise NotImplementedError

    def _current(self) -> Result:
        """What `fit` learnt, or else what is given."""
        fitted = fit_of(self)
        return self._given() if fitted is None else fitted

    @property
    def _fitted(self) -> Result:
        """What `fit` learnt. The error makes `hasattr` false for attributes that rest on it."""
        fitted = fit_of(self)
        return Estimator._given(self) if fitted is None else fitted

    def _forget(self) -> None:
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)

    def _settings_of_parts(self) -> dict[str, Any]:
        """The nested parameters on which the fit depends."""
        parts = {name: getattr(self, name) for name in self._parts}
        return settings_among(
            {
                f"{name}__{key}": value
                for name, part in parts.items()
                if isinstance(part, BaseEstimator)
                for key, value in part.get_params().items()
            }
        )

    def __sklearn_is_fitted__(self) -> bool:
        try:
            self._current()
        except NotFittedError:
            return False
        return True

    def set_params(self, **params: object) -> Self:
        """Set parameters, also those inside a frozen one, such as ``correlation__smooth``.

        Setting one on which the fit depends forgets the fit.
        """
        changes: dict[str, dict[str, Any]] = {}
        children: dict[str, Any] = {}
        for key in [key for key in params if "__" in key]:
            name, _, field = key.partition("__")
            child = params.get(name, getattr(self, name, None))
            children[name] = self._defaults.get(name) if child is None else child
            if isinstance(children[name], Frozen):
                changes.setdefault(name, {})[field] = params.pop(key)
        for name, fields in changes.items():
            known = children[name].get_params()
            if unknown := sorted(set(fields) - set(known)):
                raise InputError(
                    f"{type(children[name]).__name__} has no parameter {listing(unknown)}; "
                    f"it has {listing(known)}."
                )
            params[name] = attrs.evolve(children[name], **fields)
        return super().set_params(**params)

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        arguments = []
        for name, declared in _arguments(type(self)).items():
            value, default = getattr(self, name, declared.default), declared.default
            if not is_default(value, default):
                arguments.append(
                    _brief(value) if default is declared.empty else f"{name}={_brief(value)}"
                )
        line = f"{type(self).__name__}({', '.join(arguments)})"
        if len(line) <= _LINE_WIDTH and "\n" not in line:
            return line
        body = textwrap.indent(",\n".join(arguments), "    ")
        return f"{type(self).__name__}(\n{body},\n)"

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


class DensityEstimator(Estimator[Result]):
    """An estimator that gives each block a log-likelihood."""

    def score_samples(self, X: Data) -> Labelled:
        """The log-likelihood of each block."""
        raise NotImplementedError

    def score(self, X: Data, y: None = None) -> float:
        """The mean over blocks of `score_samples`; higher is better."""
        return float(np.mean(np.asarray(self.score_samples(X))))


E = TypeVar("E", bound=Estimator)


def result_of(estimator: Estimator[Result]) -> Result:
    """The value that later stages work from. `NotFittedError` unless fitted or fully given."""
    return estimator._current()


def fit_of(estimator: Estimator[Result]) -> Result | None:
    """What `fit` learnt; None before a fit, or if a parameter has changed since."""
    if "_result_" not in vars(estimator):
        return None
    result, settings = vars(estimator)["_result_"]
    now = estimator._settings_of_parts()
    if now.keys() == settings.keys() and all(_is_same(now[key], settings[key]) for key in now):
        return result
    return None


def with_result(estimator: E, result: object) -> E:
    """The estimator, with `result` as what it has learnt."""
    vars(estimator)["_result_"] = result, estimator._settings_of_parts()
    return estimator


def own_attributes(estimator: BaseEstimator) -> dict[str, Any]:
    """All that an estimator holds beside what `fit_of` gives."""
    return {name: value for name, value in vars(estimator).items() if name != "_result_"}


def design_of(estimator: Estimator) -> Any:
    """The checked parameters of a margin or a process, fitted or not."""
    return estimator._design()


def settings_among(params: Mapping[str, Any]) -> dict[str, Any]:
    """Of nested parameters, those on which a fit depends, with an estimator as its class."""
    return {
        key: type(value) if isinstance(value, BaseEstimator) else value
        for key, value in params.items()
        if key.rpartition("__")[2] not in ("n_jobs", "steps")
    }


def _is_same(new: object, old: object) -> bool:
    """By identity, which pickling keeps for all but plain values."""
    return new is old or (
        isinstance(new, int | float | str) and type(new) is type(old) and new == old
    )


def _arguments(kind: type) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(kind).parameters


def _brief(value: Any) -> str:
    """A value's repr, or its kind and size if it is a table or a long list."""
    if isinstance(value, pd.DataFrame | pd.Series | np.ndarray):
        if isinstance(value, np.ndarray) and value.size <= 4:
            return repr(value.tolist())
        return f"<{type(value).__name__} {' x '.join(map(str, value.shape))}>"
    if isinstance(value, list | tuple) and len(repr(value[:4])) > _LINE_WIDTH - 20:
        rest = [f"... {len(value) - 5} more"] * (len(value) > 5)
        return "[" + ",\n ".join([*map(repr, value[:5]), *rest]) + "]"
    return repr(value)
