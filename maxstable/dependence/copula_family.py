"""The base of a user's own copula."""

import numpy as np
from numpy.typing import ArrayLike

from maxstable._core.frozen import Frozen
from maxstable._core.typing import Floats


class CopulaFamily(Frozen):
    """A copula of your own: a pair's distribution and density, and a sampler.

    ``C(u, v) = P(U <= u, V <= v)`` for two sites whose values are uniform, with the extreme ones
    near 1. It must be symmetric in the two. It may depend on where they are through ``rho``, the
    value of a `CorrelationModel` for the pair. A subclass defines the three methods, and declares
    each parameter with `parameter`. No derivative is needed.

    Fit it with `CustomCopula`, and test it with `check_copula`.

    References
    ----------
    Nelsen, *An Introduction to Copulas* (2006).

    Examples
    --------
    >>> class Clayton(ms.CopulaFamily):
    ...     theta: float | None = ms.parameter(lower=0, upper=10)
    ...
    ...     def cdf(self, u, v, rho):
    ...         return (u**-self.theta + v**-self.theta - 1) ** (-1 / self.theta)
    ...
    ...     def logpdf(self, u, v, rho):
    ...         inner = (1 + 2 * self.theta) * np.log(self.cdf(u, v, rho))
    ...         return np.log1p(self.theta) + inner - (1 + self.theta) * np.log(u * v)
    ...
    ...     def sample(self, n, rho, rng):
    ...         frailty = rng.gamma(1 / self.theta, size=(n, 1))
    ...         return (1 + rng.exponential(size=(n, len(rho))) / frailty) ** (-1 / self.theta)
    >>> ms.check_copula(Clayton())
    """

    def cdf(self, u: Floats, v: Floats, rho: Floats) -> ArrayLike:
        """``C(u, v)``, for three arrays of one shape."""
        raise NotImplementedError(f"{type(self).__name__} must define cdf(self, u, v, rho).")

    def logpdf(self, u: Floats, v: Floats, rho: Floats) -> ArrayLike:
        """The log of ``d²C / du dv``, for three arrays of one shape."""
        raise NotImplementedError(f"{type(self).__name__} must define logpdf(self, u, v, rho).")

    def sample(self, n: int, rho: Floats, rng: np.random.Generator) -> ArrayLike:
        """Uniform values of shape ``(n, K)``, for the ``(K, K)`` matrix `rho` of the sites."""
        raise NotImplementedError(f"{type(self).__name__} must define sample(self, n, rho, rng).")
