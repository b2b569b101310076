"""The interface of a dependence family, and the copula that it gives at known sites."""

import threading
from typing import Any, ClassVar, Self

import attrs
import numpy as np
import pandas as pd
from scipy.special import roots_sh_legendre

from maxstable._core.findings import collect_findings
from maxstable._core.parallel import one_blas_thread, parallel_map, seeded_batches, stack
from maxstable._core.typing import Floats, Indices, Seed
from maxstable.dependence.correlation import (
    CorrelationModel,
    SpatialModel,
    at_lags,
    canonical_form,
    is_anisotropic,
    is_multimodal,
    missing_parameters,
    unknowns_of,
)
from maxstable.dependence.parameters import Unknown
from maxstable.dependence.sampling import Sampler
from maxstable.dependence.sites import Geometry, Lags
from maxstable.dependence.special import SphericalDistribution
from maxstable.exceptions import InputError

_QUADRATURE_NODES = 16

#: The validity of a model is checked on about this many sites at most.
_CHECKED_SITES = 60
_sampler_lock = threading.Lock()


class PairTerms:
    """The log copula density, and its derivatives, for a block of pairs and years.

    ``log c = log(V1 V2 - V12) - V + u1 + u2``, where ``c`` is the density of a pair over that of
    two independent sites, and ``V1``, ``V2`` and ``V12`` are derivatives of the exponent function
    in ``u = 1 / z``. A subclass's constructor sets `log_copula`, and stores what the derivatives
    reuse. The hot loops compute in place, because NumPy holds the GIL while it handles the
    temporaries of a long expression, which blocks other threads.
    """

    log_copula: Floats
    u1: Floats
    u2: Floats

    def derivatives(self) -> tuple[Floats, Floats]:
        """Return the first two derivatives of `log_copula` in the log of the separation."""
        raise NotImplementedError

    def slope(self) -> Floats:
        """Return the first of the `derivatives`. A family may override this with a faster way."""
        return self.derivatives()[0]

    def partials(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Return ``V1``, ``V2``, ``-V12 / (V1 V2 - V12)`` and ``d log(-V12) / d log u1``."""
        raise NotImplementedError

    def margin_slopes(self) -> tuple[Floats, Floats]:
        """Return the derivatives of `log_copula` in ``log u1`` and ``log u2`` (V homogeneous)."""
        v1, v2, share, tilt = self.partials()
        balance = self.u2 * v2 - self.u1 * v1 + tilt
        return share * balance + self.u1 * (1 - v1), self.u2 * (1 - v2) - share * (balance + 1)

    def unordered(
        self, v_high: Floats, v_low: Floats, share: Floats, tilt_high: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Return `partials` in site order, from formulas that take the larger rate first."""
        kept = self.u1 >= self.u2
        v1, v2 = np.where(kept, v_high, v_low), np.where(kept, v_low, v_high)
        return v1, v2, share, np.where(kept, tilt_high, -1 - tilt_high)


class Family:
    """The formulas of a dependence family, whose parameters are its attrs fields.

    The fields are named as the process's own arguments. The methods use three terms:

    - The *rate* of a level is ``u = 1 / z = -log F``. An extreme level has a small rate.
    - The *separation* of a pair is the one number through which its distribution depends on the
      sites' locations. It is 0 at complete dependence.
    - The *overlap* is ``log C + u1 + u2``. It is 0 for independent sites.
    """

    #: Families of one kind agree on how dependence changes with the level.
    kind: ClassVar[str]
    #: Whether its samplers support conditioning on the values at some sites.
    conditional: ClassVar[bool] = False
    #: Whether all sites are independent.
    independent: ClassVar[bool] = False
    #: Whether multiplying both rates by a number multiplies the overlap by it.
    homogeneous: ClassVar[bool] = False
    #: The separation beyond which dependence hardly decreases any further.
    far: ClassVar[float] = 1.0
    #: An `Unknown` for each numeric field, used if that field is None.
    pair_parameters: ClassVar[tuple[Unknown, ...]] = ()
    #: The power of the separation that is linear in the nugget, so finite differences are accurate.
    linear_power: ClassVar[int] = 1
    #: Pair-years per block. With fewer, threads wait on each other; more overflow the CPU cache.
    block_terms: ClassVar[int] = 64_000

    def separation(self, lags: Lags) -> Floats:
        """Return the separation of each pair."""
        raise NotImplementedError

    def overlap(self, u1: Any, u2: Any, separation: Any) -> Floats:
        """Return ``log C + u1 + u2``, for the probability ``C`` that neither level is exceeded.

        For a max-stable process it is ``u1 + u2 - V``, the rate of storms that exceed both. The
        rates are finite and positive, and the result must be free of cancellation.
        """
        raise NotImplementedError

    def extremal_coefficient(self, separation: Floats) -> Floats:
        """Return ``1 / ∫ C(t, t) dt - 1``, which is what the F-madogram estimates."""
        nodes, weights = roots_sh_legendre(_QUADRATURE_NODES)
        rates = -np.log(nodes)
        excess = np.expm1(self.overlap(rates, rates, separation[..., None]))
        return 3 / (1 + 3 * excess @ (weights * nodes**2)) - 1

    def prepare(self, rates: Floats) -> Floats:
        """Precompute what `terms` needs of each observation; several values go on a new first axis.

        An observation is in many pairs, so this saves repeating the work for each pair.
        """
        return rates

    def terms(self, u1: Floats, u2: Floats, separation: Floats) -> PairTerms:
        """Return the log densities of pairs (rows) by years, from prepared rates."""
        raise NotImplementedError

    def sampler(self, lags: Lags) -> Sampler:
        """Return an exact sampler, given the square matrix of lags between the sites."""
        raise NotImplementedError

    @property
    def distribution(self) -> SphericalDistribution | None:
        """The spherical distribution of an elliptical copula, with ``rho = 1 - separation``."""
        return None

    @property
    def anisotropic(self) -> bool:
        """Whether dependence varies with direction as well as distance."""
        return is_anisotropic(self._model[1])

    @property
    def multimodal(self) -> bool:
        """Whether the likelihood tends to have several local maxima, even with much data."""
        return is_multimodal(self._model[1])

    def missing(self) -> list[str]:
        """Return the names of the parameters that have no value."""
        return missing_parameters(self._model[1]) + [u.name for u in self.pair_unknowns()]

    def unknowns(self, typical_distance: float, dimension: int) -> list[Unknown]:
        """Return an `Unknown` for each `missing` parameter. At least one must be missing."""
        return unknowns_of(self._model[1], typical_distance) + self.pair_unknowns()

    def pair_unknowns(self) -> list[Unknown]:
        """Return the `unknowns` that affect a pair other than through its separation."""
        return [search for search in self.pair_parameters if getattr(self, search.name) is None]

    def filled(self, values: dict[str, float]) -> Self:
        """Return a copy of the family with these values for its unknowns."""
        name, model = self._model
        own = {u.name: values[u.name] for u in self.pair_unknowns()}
        model = attrs.evolve(model, **{key: values[key] for key in values.keys() - own.keys()})
        return attrs.evolve(self, **own, **{name: model})  # type: ignore[misc]

    def values(self, names: list[str]) -> list[float]:
        """Return the values for which `filled` gives this family, in their canonical form."""
        model = canonical_form(self._model[1], names)
        own = [unknown.name for unknown in self.pair_parameters]
        return [getattr(self if name in own else model, name) for name in names]

    def estimates(self, values: dict[str, float]) -> dict[str, float]:
        """Return the values of the unknowns as a summary shows them."""
        return values

    @property
    def _model(self) -> tuple[str, SpatialModel]:
        return next(item for item in vars(self).items() if isinstance(item[1], SpatialModel))


class MaxStableFamily(Family):
    """A family with ``C = exp(-V)``, ``V`` homogeneous: dependence is the same at every level."""

    kind = "max-stable"
    homogeneous = True

    def extremal_coefficient(self, separation: Floats) -> Floats:
        """Return ``V(1, 1)``."""
        return 2 - self.overlap(1.0, 1.0, separation)


def check_model(name: str, model: Any, kind: type, example: str) -> None:
    """Raise an error if a correlation model, variogram or copula family has the wrong type."""
    if not isinstance(model, kind):
        found = f"the class {model.__name__}" if isinstance(model, type) else repr(model)
        raise TypeError(f"{name} must be a {kind.__name__}, such as {example}(); got {found}.")


def decorrelation(correlation: CorrelationModel, lags: Lags) -> Floats:
    """Return ``1 - rho``, kept away from the singularity of the formulas at ``rho = -1``."""
    return np.minimum(np.maximum(1 - at_lags(correlation, lags), 0), 2 - 1e-12)


def larger_and_smaller(u1: Any, u2: Any) -> tuple[Floats, Floats]:
    """Return the larger and the smaller of two rates."""
    return np.maximum(u1, u2), np.minimum(u1, u2)


def floor_rates(u1: Any, u2: Any, high: float, low: float) -> tuple[Floats, Floats, Floats]:
    """Lift the larger rate to at least `high` and the smaller to `low`; also return a factor.

    Below these floors a formula loses precision. Its overlap at the lifted rates, times the factor,
    extrapolates it, keeping the conditional probability of exceedance constant.
    """
    u1, u2 = np.maximum(u1, 1e-300), np.maximum(u2, 1e-300)
    if min(u1.min(initial=high), u2.min(initial=high)) >= high:
        return u1, u2, np.ones(())
    growth = np.maximum(high / np.maximum(u1, u2), 1)
    v1, v2 = np.maximum(u1 * growth, low), np.maximum(u2 * growth, low)
    return v1, v2, np.minimum(u1, u2) / np.minimum(v1, v2)


def cdf_from_tail(tail: Floats, whole: Any, x: Floats) -> Floats:
    """Return ``F(x)`` of a symmetric distribution of mass `whole`, from its `tail` past ``|x|``."""
    # Use arithmetic, since np.where is slow on an unpredictable mask.
    mass = -2 * tail
    mass += whole
    mass *= x > 0
    mass += tail
    return mass


def require_conditional(family: Family, name: str) -> None:
    """Raise an error if the family does not support conditional sampling."""
    if not family.conditional:
        raise InputError(
            f"{name} has no conditional samples, so it cannot say what one site saw given the "
            "others. Use GaussianCopula or StudentCopula."
        )


class Copula:
    """The joint distribution of unit Fréchet values at some sites, indexed by position."""

    def __init__(self, family: Family, geometry: Geometry) -> None:
        self.family, self._geometry = family, geometry
        if family.anisotropic:
            geometry.warn_if_plane_distorts()
        # An invalid model still gives bivariate distributions; only building a sampler detects it.
        stride = 1 + len(self.sites) // _CHECKED_SITES
        with one_blas_thread():
            checked = self._sampler_at(np.arange(0, len(self.sites), stride))
        self._sampler = checked if stride == 1 else None

    @property
    def sites(self) -> pd.Index:
        """The names of the sites."""
        return self._geometry.names

    @property
    def batch_size(self) -> int:
        """Years per call of `draw`: enough to amortise the loop over sites, in little memory."""
        return int(np.clip(2**21 // len(self.sites), 256, 25_000))

    def take(self, some: Indices) -> "Copula":
        """The copula of some of the sites."""
        with collect_findings():  # They were raised for all the sites.
            return Copula(self.family, self._geometry.take(some))

    def separation(self, first: Indices, second: Indices) -> Floats:
        """Return each pair's separation, which fixes its distribution; 0 is complete dependence."""
        return self.family.separation(self._geometry.lags(first, second, self.family.anisotropic))

    def separations(self) -> Floats:
        """Return the `separation` of every pair, as a matrix of sites by sites."""
        every = np.arange(len(self.sites))
        return self.separation(every[:, None], every)

    def draw(self, n: int, rng: np.random.Generator, floor: Floats | None = None) -> Floats:
        """Draw `n` years of ``max(Z, floor)``, for unit Fréchet ``Z``. A high floor is faster."""
        return self._prepared().draw(n, rng, floor)

    def from_normal(self, scores: Floats) -> Floats | None:
        """Convert normal scores with correlation ``1 - separation`` to exact unit Fréchet years.

        Return None for a family that is not built on a Gaussian field.
        """
        return self._prepared().from_normal(scores)

    def given(self, known: Indices, frechet: Floats, wanted: Indices) -> Sampler:
        """Return a sampler of the `wanted` sites, given unit Fréchet values at the `known` ones."""
        with one_blas_thread():
            return self._prepared().given(known, frechet, wanted)

    def sample(
        self, n: int, random_state: Seed, n_jobs: int | None, given: Floats | None = None
    ) -> Floats:
        """Draw `n` years, in seeded batches so that the result does not depend on `n_jobs`.

        `given` has a value for each site, or NaN for one that is to be drawn.
        """
        if given is None:
            return self._in_batches(self._prepared(), (n, len(self.sites)), random_state, n_jobs)
        known, wanted = np.flatnonzero(~np.isnan(given)), np.flatnonzero(np.isnan(given))
        sampler, years = self.given(known, given[known], wanted), np.tile(given, (n, 1))
        years[:, wanted] = self._in_batches(sampler, (n, len(wanted)), random_state, n_jobs)
        return years

    def _in_batches(
        self, sampler: Sampler, shape: tuple[int, int], random_state: Seed, n_jobs: int | None
    ) -> Floats:
        batches = seeded_batches(shape[0], self.batch_size, random_state)
        return stack(parallel_map(sampler.draw, batches, n_jobs, progress="Sampling"), shape)

    def _prepared(self) -> Sampler:
        with _sampler_lock, one_blas_thread():
            if self._sampler is None:
                self._sampler = self._sampler_at(np.arange(len(self.sites)))
        return self._sampler

    def _sampler_at(self, some: Indices) -> Sampler:
        lags = self._geometry.lags(some[:, None], some, self.family.anisotropic)
        return self.family.sampler(lags)
