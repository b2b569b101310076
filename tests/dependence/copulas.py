"""Users' copulas and slow formulas that the tests of copulas share."""

import numpy as np
import pandas as pd
from scipy import special

import maxstable as ms


class Clayton(ms.CopulaFamily):
    """One law for all pairs."""

    theta: float | None = ms.parameter(lower=0, upper=10)

    def cdf(self, u, v, rho):
        return (u**-self.theta + v**-self.theta - 1) ** (-1 / self.theta)

    def logpdf(self, u, v, rho):
        inner = (1 + 2 * self.theta) * np.log(self.cdf(u, v, rho))
        return np.log1p(self.theta) + inner - (1 + self.theta) * np.log(u * v)

    def sample(self, n, rho, rng):
        frailty = rng.gamma(1 / self.theta, size=(n, 1))
        return (1 + rng.exponential(size=(n, len(rho))) / frailty) ** (-1 / self.theta)


class Normal(ms.CopulaFamily):
    """The Gaussian copula at the correlation ``floor + (ceiling - floor) rho``, by Owen's T."""

    floor: float | None = ms.parameter(0, 0.5, closed="both", default=0.0)
    ceiling: float | None = ms.parameter(0.5, 1, closed="both", default=1.0)

    def _correlation(self, rho):
        return self.floor + (self.ceiling - self.floor) * rho

    def cdf(self, u, v, rho):
        x, y, r = special.ndtri(u) + 1e-14, special.ndtri(v) + 1e-14, self._correlation(rho)
        root = np.sqrt(1 - r * r)
        owen = special.owens_t(x, (y / x - r) / root) + special.owens_t(y, (x / y - r) / root)
        return (u + v) / 2 - owen - (x * y < 0) / 2

    def logpdf(self, u, v, rho):
        x, y, r = special.ndtri(u), special.ndtri(v), self._correlation(rho)
        return (2 * r * x * y - r * r * (x * x + y * y)) / (2 - 2 * r * r) - np.log1p(-r * r) / 2

    def sample(self, n, rho, rng):
        matrix = self._correlation(rho)
        np.fill_diagonal(matrix, 1)
        return special.ndtr(rng.multivariate_normal(np.zeros(len(rho)), matrix, n))


class Constant(ms.CorrelationModel):
    """For two sites only, where it may be negative."""

    value: float = 0.0

    def correlation(self, h):
        return np.full_like(h, self.value)


PAIR = pd.DataFrame({"x": [0.0, 1.0], "y": 0.0}, index=["A", "B"])


def elliptical(rho, dof):
    """Two sites with this correlation; Gaussian if `dof` is None."""
    model = Constant(range=1, value=rho)
    return ms.GaussianCopula(PAIR, model) if dof is None else ms.StudentCopula(PAIR, model, dof)


def slow_joint_tail(x, y, rho, dof):
    """``P(X > x, Y > y)`` by Plackett's identity, as an integral over correlations from -1."""
    t = np.linspace(-3.5, 3.5, 1401)
    unit, rest = special.expit(np.pi * np.sinh(t)), special.expit(-np.pi * np.sinh(t))
    weights = (t[1] - t[0]) * np.pi * np.cosh(t) * unit * rest
    x, y, span = np.asarray(x)[..., None], np.asarray(y)[..., None], np.arccos(-rho) / 2
    square = ((x + y) / np.sin(span * unit)) ** 2 / 4 + ((x - y) / np.cos(span * unit)) ** 2 / 4
    survival = np.exp(-square / 2 if dof is None else -dof / 2 * np.log1p(square / dof))
    cdf = special.ndtr if dof is None else lambda level: special.stdtr(dof, level)
    return np.maximum(cdf(-x) - cdf(y), 0)[..., 0] + span / np.pi * survival @ weights
