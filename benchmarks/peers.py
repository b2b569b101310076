"""What we are timed against. Each method returns seconds, and the answer to check ours by."""

import os
import shutil
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy import optimize, special, stats
from scipy.spatial.distance import pdist, squareform
from threadpoolctl import threadpool_limits

from benchmarks.common import median_time


class SpatialExtremes:
    """R's package, on one BLAS thread, from its own starting values."""

    name = "SpatialExtremes"

    @staticmethod
    def is_installed():
        probe = ["Rscript", "-e", "library(SpatialExtremes)"]
        return (
            bool(shutil.which("Rscript"))
            and not subprocess.run(probe, capture_output=True).returncode
        )

    def margins(self, maxima):
        return self._run(["margins", "gev"], data=maxima)

    def fit(self, model, frechet, points):
        return self._run(["fit", model], data=frechet, coord=points)

    def sample(self, model, n, points, range_, smooth):
        return self._run(["sample", model, n, range_, smooth], coord=points)

    def _run(self, arguments, **tables):
        with TemporaryDirectory() as folder:
            for name, table in tables.items():
                np.savetxt(Path(folder, f"{name}.csv"), table, delimiter=",")
            subprocess.run(
                ["Rscript", Path(__file__).with_name("peer.R"), folder, *map(str, arguments)],
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
                check=True,
                stdout=subprocess.DEVNULL,
            )
            result = np.loadtxt(Path(folder, "result.csv"), delimiter=",")
            return float(Path(folder, "seconds.txt").read_text()), result


class Plain:
    """SciPy's `genextreme.fit`; Nelder-Mead on textbook densities; extremal functions in a loop."""

    name = "plain SciPy"

    def margins(self, maxima):
        series = [column[~np.isnan(column)] for column in maxima.T]
        time, fits = median_time(lambda: np.array([stats.genextreme.fit(x) for x in series]))
        return time, np.column_stack([fits[:, 1], fits[:, 2], -fits[:, 0]])

    def fit(self, model, frechet, points):
        first, second = np.triu_indices(len(points), 1)
        offsets, z1, z2 = points[second] - points[first], frechet[:, first], frechet[:, second]
        log_density, start = _PAIR_LAWS[model]

        def loss(x):
            with np.errstate(all="ignore"):
                terms = log_density(z1, z2, offsets, *x)
            return -np.nan_to_num(terms[~np.isnan(z1 + z2)], nan=-700, neginf=-700).sum()

        time, best = median_time(
            lambda: optimize.minimize(
                loss, start, method="Nelder-Mead", options={"xatol": 1e-3, "fatol": 1e-2}
            )
        )
        return time, -best.fun

    def sample(self, model, n, points, range_, smooth):
        h = squareform(pdist(points)) / range_
        rng = np.random.default_rng(1)
        storm = (_gaussian_storm if model == "whitmat" else _log_gaussian_storm)(h, smooth, rng)

        def year():
            top = np.zeros(len(h))
            for site in range(len(h)):
                arrival = rng.exponential()
                while 1 / arrival > top[site]:
                    proposal = storm(site) / arrival
                    if (proposal[:site] < top[:site]).all():
                        top = np.maximum(top, proposal)
                    arrival += rng.exponential()
            return top

        with threadpool_limits(1):
            return median_time(lambda: np.array([year() for _ in range(n)]))


def _matern(h, smooth):
    h = np.maximum(h, 1e-100)
    return 2 ** (1 - smooth) / special.gamma(smooth) * h**smooth * special.kv(smooth, h)


def _gaussian_storm(h, smooth, rng):
    rho = _matern(h, smooth)
    factor = np.linalg.cholesky(rho)

    def storm(site):
        field = factor @ rng.standard_normal(len(h))
        return rho[site] + (field - rho[site] * field[site]) / np.sqrt(rng.chisquare(2))

    return storm


def _log_gaussian_storm(h, smooth, rng):
    gamma = h**smooth
    factor = np.linalg.cholesky(1 + gamma[0] + gamma[:, :1] - gamma)

    def storm(site):
        field = factor @ rng.standard_normal(len(h))
        return np.exp(field - field[site] - gamma[site])

    return storm


def _log_density(z1, z2, cdf1, cdf2, cross):
    return np.log(cdf1 * cdf2 + cross) - cdf1 / z1 - cdf2 / z2 - 2 * np.log(z1 * z2)


def _schlather(z1, z2, offsets, log_range, log_smooth):
    rho = _matern(np.hypot(*offsets.T) / np.exp(log_range), np.exp(log_smooth))
    r = np.sqrt(z1**2 - 2 * rho * z1 * z2 + z2**2)
    cross = (1 - rho**2) * (z1 * z2) ** 2 / (2 * r**3)
    return _log_density(z1, z2, (1 + (z2 - rho * z1) / r) / 2, (1 + (z1 - rho * z2) / r) / 2, cross)


def _husler_reiss(z1, z2, a):
    x = a / 2 + np.log(z2 / z1) / a
    cross = np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi) * z2 / a
    return _log_density(z1, z2, special.ndtr(x), special.ndtr(a - x), cross)


def _brown_resnick(z1, z2, offsets, log_range, smooth):
    return _husler_reiss(z1, z2, np.sqrt(2 * (np.hypot(*offsets.T) / np.exp(log_range)) ** smooth))


def _smith(z1, z2, offsets, a, b, c):
    return _husler_reiss(z1, z2, np.hypot(*(offsets @ [[a, 0], [b, c]]).T))


def _extremal_t(z1, z2, offsets, log_range, smooth, log_dof):
    rho, dof = np.exp(-((np.hypot(*offsets.T) / np.exp(log_range)) ** smooth)), np.exp(log_dof)
    b, g, distribution = np.sqrt((dof + 1) / (1 - rho**2)), (z2 / z1) ** (1 / dof), stats.t(dof + 1)
    cross = distribution.pdf(b * (g - rho)) * b * g * z2 / dof
    return _log_density(
        z1, z2, distribution.cdf(b * (g - rho)), distribution.cdf(b * (1 / g - rho)), cross
    )


_PAIR_LAWS = {
    "whitmat": (_schlather, [1, -0.5]),
    "brown": (_brown_resnick, [1, 1]),
    "gauss": (_smith, [1, 0.1, 1]),
    "tpowexp": (_extremal_t, [2, 1, 1]),
}
