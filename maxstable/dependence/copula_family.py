"""The base class of user-defined copulas."""

import numpy as np
from numpy.typing import ArrayLike

from maxstable._core.estimator import Frozen
from maxstable._core.typing import Floats


# It has no arguments; the validator sees only the `*args, **kwargs` of `Frozen.__new__`.
class CopulaFamily(Frozen):  # numpydoc ignore=PR01
    """Base class for your own copula: a bivariate distribution function, density and sampler.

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
        """Return the bivariate distribution function ``C(u, v)``.

        Parameters
        ----------
        u, v : ndarray
            The uniform values at the two sites of each pair.
        rho : ndarray
            The correlation model's value for each pair. All three arrays have the same shape.

        Returns
        -------
        array_like
            ``P(U <= u, V <= v)`` for each pair.
        """
        raise NotImplementedError(f"{type(self).__name__} must define cdf(self, u, v, rho).")

    def logpdf(self, u: Floats, v: Floats, rho: Floats) -> ArrayLike:
        """Return the log of the copula density.

        Parameters
        ----------
        u, v : ndarray
            The uniform values at the two sites of each pair.
        rho : ndarray
            The correlation model's value for each pair. All three arrays have the same shape.

        Returns
        -------
        array_like
            The log of ``d²C / du dv`` for each pair.
        """
        raise NotImplementedError(f"{type(self).__name__} must define logpdf(self, u, v, rho).")

    def sample(self, n: int, rho: Floats, rng: np.random.Generator) -> ArrayLike:
        """Draw from the copula at all sites jointly.

        Parameters
        ----------
        n : int
            The number of years to draw.
        rho : ndarray of shape (K, K)
            The correlation model's value for each pair of sites.
        rng : numpy.random.Generator
            The source of random numbers.

        Returns
        -------
        array_like of shape (n, K)
            Values that are uniform on [0, 1] at each site.
        """
        raise NotImplementedError(f"{type(self).__name__} must define sample(self, n, rho, rng).")
