"""Base classes for immutable values (`Frozen`) and scikit-learn estimators (`Estimator`)."""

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
Result = TypeVar("Result")

_lock = threading.Lock()
_ATTRS_FIELD_TYPE = type(attrs.field())
_REPR_WIDTH = 88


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
        """Return the constructor's arguments, as scikit-learn expects.

        Parameters
        ----------
        deep : bool
            Ignored; accepted for compatibility with scikit-learn.

        Returns
        -------
        dict
            The value of each argument, by name.
        """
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


class FrozenDict(dict[Any, Any]):
    """A mapping that can be hashed, as the fields of a `Frozen` value must."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


def hashable(value: Any) -> Any:
    """Return a mapping as a `FrozenDict`, and anything else as it is."""
    return FrozenDict(value) if isinstance(value, Mapping) else value


def fields_of(cls: type[Frozen]) -> tuple[Any, ...]:
    """Return the attrs fields of a class, first making it an attrs class if necessary."""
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
    """Reject an unannotated override such as ``direction = "below"``, which attrs would ignore."""
    parents = [base for base in cls.__bases__ if base is not Frozen and issubclass(base, Frozen)]
    for name, value in vars(cls).items():
        if name.startswith("_") or callable(value) or isinstance(value, _ATTRS_FIELD_TYPE):
            continue
        inherited = {field.name for parent in parents for field in fields_of(parent)}
        if name in inherited and name not in inspect.get_annotations(cls):
            raise TypeError(
                f"{cls.__name__} sets {name} = {value!r}, which would be ignored. To change a "
                f"default, annotate it: `{name}: {type(value).__name__} = {value!r}`."
            )


def forget_inherited(cls: type, base: type, method: str, names: Iterable[str]) -> None:
    """Reset attributes `names` to those of `base` if they predate an override of `method`.

    A subclass with its own formula must not be described, or priced, as if it had its parent's.
    """
    for name in names:
        latest = next(vars(c) for c in cls.__mro__ if method in vars(c) or name in vars(c))
        if name not in latest:
            setattr(cls, name, vars(base)[name])


class derived(cached_property[T]):
    """An uncached property that a subclass can override with a field of the same name."""

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        return self if instance is None else self.func(instance)


def is_default(value: Any, default: Any) -> bool:
    """Return whether an argument has its default value, so that a repr can omit it."""
    return value is default or (isinstance(value, int | float | str) and value == default)


F = TypeVar("F", bound=Frozen)


def changed(value: F, **changes: Any) -> F:
    """Return a copy of `value`, of the same class, with some arguments changed."""
    return type(value)(**value.get_params() | changes)


class Estimator(BaseEstimator, Generic[Result]):
    """An estimator for data of years by sites, whose parameters may be `Frozen` values.

    `fit` stores everything it learns in one result object. Other stages get that object from
    `result_of`, and never read the estimator's own attributes.
    """

    #: The value that ``None`` stands for, by parameter, so that a search can set nested ones.
    _defaults: ClassVar[dict[str, Frozen]] = {}
    #: Parameters on which the fit does not depend.
    _apart_from_fit: ClassVar[tuple[str, ...]] = ("n_jobs",)
    #: Parameters that are estimators themselves, and so can be modified in place after the fit.
    _parts: ClassVar[tuple[str, ...]] = ()

    def __setattr__(self, name: str, value: Any) -> None:
        # Discard the fit: old estimates with a new parameter would silently give wrong numbers.
        if (
            name in vars(self)
            and name in _arguments(type(self))
            and name not in self._apart_from_fit
        ):
            self._forget()
        super().__setattr__(name, value)

    @working("Fitting")
    def fit(self, X: Data, y: None = None) -> Self:
        """Estimate the parameters that were not fixed in the constructor.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_years, n_sites)
            The historical data, with NaN for missing values.
        y : None
            Ignored; accepted for compatibility with scikit-learn.

        Returns
        -------
        self
            The fitted estimator.
        """
        self.__dict__.pop("_result_", None)
        return with_result(self, self._fit(X))

    def _fit(self, X: Data) -> Result:
        """Fit to `X` and return the result object."""
        raise NotImplementedError

    def _given(self) -> Result:
        """Return the result object without data, if the constructor fixed every parameter."""
        raise NotFittedError(f"This {type(self).__name__} is not fitted yet; call fit first.")

    def _design(self) -> Any:
        """Return the validated parameters as an immutable object."""
        raise NotImplementedError

    def _current(self) -> Result:
        """Return the fitted result or, before a fit, that of the fixed parameters."""
        fitted = fit_of(self)
        return self._given() if fitted is None else fitted

    @property
    def _fitted(self) -> Result:
        """The fitted result. Before a fit it raises, so `hasattr` is false for fitted fields."""
        fitted = fit_of(self)
        return Estimator._given(self) if fitted is None else fitted

    def _forget(self) -> None:
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)

    def _settings_of_parts(self) -> dict[str, Any]:
        """Return the parameters of nested estimators on which the fit depends."""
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
        """Set parameters. Setting one on which the fit depends discards the fit.

        Parameters
        ----------
        **params : dict
            New values by name. Nested names, such as ``correlation__smooth``, are allowed.

        Returns
        -------
        self
            The estimator.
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
                    _short_repr(value)
                    if default is declared.empty
                    else f"{name}={_short_repr(value)}"
                )
        line = f"{type(self).__name__}({', '.join(arguments)})"
        if len(line) <= _REPR_WIDTH and "\n" not in line:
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
        """Return the log-likelihood of each block."""
        raise NotImplementedError

    def score(self, X: Data, y: None = None) -> float:
        """Return the mean log-likelihood per year, the mean of `score_samples`.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_years, n_sites)
            The data to score, with NaN for missing values.
        y : None
            Ignored; accepted for compatibility with scikit-learn.

        Returns
        -------
        float
            The score; higher is better.
        """
        return float(np.mean(np.asarray(self.score_samples(X))))


E = TypeVar("E", bound=Estimator)


def result_of(estimator: Estimator[Result]) -> Result:
    """Return the result; raise `NotFittedError` unless fitted or fully specified."""
    return estimator._current()


def fit_of(estimator: Estimator[Result]) -> Result | None:
    """Return the fitted result, or None before a fit or if a parameter has changed since."""
    if "_result_" not in vars(estimator):
        return None
    result, settings = vars(estimator)["_result_"]
    now = estimator._settings_of_parts()
    if now.keys() == settings.keys() and all(_is_same(now[key], settings[key]) for key in now):
        return result
    return None


def with_result(estimator: E, result: object) -> E:
    """Store `result` as the estimator's fit, and return the estimator."""
    vars(estimator)["_result_"] = result, estimator._settings_of_parts()
    return estimator


def own_attributes(estimator: BaseEstimator) -> dict[str, Any]:
    """Return the estimator's attributes, except its fitted result."""
    return {name: value for name, value in vars(estimator).items() if name != "_result_"}


def design_of(estimator: Estimator) -> Any:
    """Return the validated parameters of a margin or a process, fitted or not."""
    return estimator._design()


def settings_among(params: Mapping[str, Any]) -> dict[str, Any]:
    """Return the nested parameters that affect a fit, with each estimator as its class."""
    return {
        key: type(value) if isinstance(value, BaseEstimator) else value
        for key, value in params.items()
        if key.rpartition("__")[2] not in ("n_jobs", "steps")
    }


def _is_same(new: object, old: object) -> bool:
    """Compare by identity, or by value for numbers and strings, whose identity pickling loses."""
    return new is old or (
        isinstance(new, int | float | str) and type(new) is type(old) and new == old
    )


def _arguments(kind: type) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(kind).parameters


def _short_repr(value: Any) -> str:
    """Return a value's repr, abbreviated if it is a table or a long list."""
    if isinstance(value, pd.DataFrame | pd.Series | np.ndarray):
        if isinstance(value, np.ndarray) and value.size <= 4:
            return repr(value.tolist())
        return f"<{type(value).__name__} {' x '.join(map(str, value.shape))}>"
    if isinstance(value, list | tuple) and len(repr(value[:4])) > _REPR_WIDTH - 20:
        rest = [f"... {len(value) - 5} more"] * (len(value) > 5)
        return "[" + ",\n ".join([*map(repr, value[:5]), *rest]) + "]"
    return repr(value)
