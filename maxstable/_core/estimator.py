"""What the library's estimators add to scikit-learn's."""

from typing import Any, ClassVar, Self, TypeVar

import attrs
import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.utils import Tags

from maxstable._core.frozen import Frozen
from maxstable._core.messages import listing
from maxstable.exceptions import InputError


class Estimator(BaseEstimator):
    """An estimator on blocks by sites, whose parameters may be frozen values.

    All that `fit` learns lives in attributes whose names end in an underscore (and begin with
    one, unless public). They hold plain data, frozen values or estimators: `save` writes them.
    """

    #: What a parameter left ``None`` stands for, so that a search can reach inside it.
    _defaults: ClassVar[dict[str, Frozen]] = {}

    def _fit(self, X: Any, start: Self | None) -> None:
        """Fit in place, from the estimates of `start` if there is one."""
        raise NotImplementedError

    def set_params(self, **params: Any) -> Self:
        """Set parameters, also those inside a frozen one, such as ``correlation__smooth``."""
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
