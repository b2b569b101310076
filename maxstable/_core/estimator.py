"""What the library's estimators add to scikit-learn's."""

import inspect
import textwrap
from collections.abc import Mapping
from typing import Any, ClassVar, Self, TypeVar

import attrs
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.utils import Tags

from maxstable._core.frozen import Frozen, is_default
from maxstable._core.messages import listing
from maxstable.exceptions import InputError

_LINE_WIDTH = 88


class Estimator(BaseEstimator):
    """An estimator on blocks by sites, whose parameters may be frozen values.

    All that `fit` learns lives in attributes whose names end in an underscore (and begin with
    one, unless public). They hold plain data, frozen values or estimators: `save` writes them.
    """

    #: What a parameter left ``None`` stands for, so that a search can reach inside it.
    _defaults: ClassVar[dict[str, Frozen]] = {}
    #: Parameters on which the fit does not depend.
    _apart_from_fit: ClassVar[tuple[str, ...]] = ("n_jobs",)

    def __setattr__(self, name: str, value: Any) -> None:
        # Old estimates under a new parameter would be a wrong number with no warning.
        if (
            name in vars(self)
            and name in _arguments(type(self))
            and name not in self._apart_from_fit
        ):
            forget_fit(self)
        super().__setattr__(name, value)

    def _fit(self, X: Any, start: Self | None) -> None:
        """Fit in place, from the estimates of `start` if there is one."""
        raise NotImplementedError

    def set_params(self, **params: Any) -> Self:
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


class DensityEstimator(Estimator):
    """An estimator that gives each block a log-likelihood."""

    def score_samples(self, X: Any) -> Any:
        """The log-likelihood of each block."""
        raise NotImplementedError

    def score(self, X: Any, y: None = None) -> float:
        """The mean over blocks of `score_samples`; higher is better."""
        return float(np.mean(np.asarray(self.score_samples(X))))


E = TypeVar("E", bound=Estimator)


def refit(fitted: E, X: Any) -> E:
    """A clone fitted to `X`, starting from the estimates of `fitted`."""
    estimator = clone(fitted)
    estimator._fit(X, fitted)
    return estimator


def forget_fit(estimator: Estimator) -> None:
    """Drop all that `fit` learnt."""
    for name in [name for name in vars(estimator) if name.endswith("_")]:
        delattr(estimator, name)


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
