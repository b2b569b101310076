"""What a family of processes supplies. Fitting, sampling and pricing need nothing more."""

from typing import Any, ClassVar, Self

import attrs
import numpy as np
from scipy.special import roots_sh_legendre

from maxstable._core.typing import Floats
from maxstable.dependence.correlation import CorrelationModel
from maxstable.dependence.families.spherical import SphericalLaw
from maxstable.dependence.sampling.base import Sampler
from maxstable.dependence.spatial.geometry import Lags
from maxstable.dependence.spatial.model import (
    SpatialModel,
    at_lags,
    canonical_form,
    is_anisotropic,
    is_multimodal,
    missing_parameters,
    unknowns_of,
)
from maxstable.dependence.spatial.parameters import Unknown

_LEVELS = 16


class PairTerms:
    """``log c = log(V1 V2 - V12) - V + u1 + u2`` for a block of pairs and years.

    ``c`` is the density of a pair over that of two independent sites, and ``V1``, ``V2`` and
    ``V12`` are derivatives of the exponent function in ``u = 1 / z``. A family's constructor
    sets `log_copula`, and keeps what its derivatives share. The busiest lines compute in place:
    NumPy holds the interpreter's lock over a long expression's temporaries, and threads wait.
    """

    log_copula: Floats
    u1: Floats
    u2: Floats

    def derivatives(self) -> tuple[Floats, Floats]:
        """The first and second derivatives of `log_copula` in the log of the separation."""
        raise NotImplementedError

    def slope(self) -> Floats:
        """The first of the `derivatives`, for a family that has a quicker way to it alone."""
        return self.derivatives()[0]

    def partials(self) -> tuple[Floats, Floats, Floats, Floats]:
        """``V1``, ``V2``, ``-V12 / (V1 V2 - V12)`` and ``d log(-V12) / d log u1``."""
        raise NotImplementedError

    def margin_slopes(self) -> tuple[Floats, Floats]:
        """The derivatives of `log_copula` in ``log u1`` and ``log u2``, as V is homogeneous."""
        v1, v2, share, tilt = self.partials()
        balance = self.u2 * v2 - self.u1 * v1 + tilt
        return share * balance + self.u1 * (1 - v1), self.u2 * (1 - v2) - share * (balance + 1)

    def unordered(
        self, v_high: Floats, v_low: Floats, share: Floats, tilt_high: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """`partials`, from formulas that take the larger rate first."""
        kept = self.u1 >= self.u2
        v1, v2 = np.where(kept, v_high, v_low), np.where(kept, v_low, v_high)
        return v1, v2, share, np.where(kept, tilt_high, -1 - tilt_high)


class Family:
    """A family's formulas, at parameters that are its attrs fields.

    The law of a pair depends on where its sites are through one number, the separation, which
    is 0 at complete dependence. The fields have the names of the process's own arguments.
    """

    #: Families of one kind agree on how dependence changes with the level.
    kind: ClassVar[str]
    #: Whether its samplers can be `given` the values at some sites.
    conditional: ClassVar[bool] = False
    #: Whether no two sites depend on each other.
    independent: ClassVar[bool] = False
    #: Whether multiplying both rates by a number multiplies the overlap by it.
    homogeneous: ClassVar[bool] = False
    #: The separation at which dependence has all but stopped fading with distance.
    far: ClassVar[float] = 1.0
    #: How to search for each field that is a plain number, should it be None.
    pair_parameters: ClassVar[tuple[Unknown, ...]] = ()
    #: The power of the separation that is linear in the nugget, and so is safe to difference.
    linear_power: ClassVar[int] = 1
    #: Pair-years in a block. Fewer, and threads wait on each other; more, and the cache spills.
    block_terms: ClassVar[int] = 64_000

    def separation(self, lags: Lags) -> Floats:
        """The separation of each pair."""
        raise NotImplementedError

    def overlap(self, u1: Any, u2: Any, separation: Any) -> Floats:
        """``log C + u1 + u2``, where ``C`` is the chance that neither level is passed.

        For a max-stable process it is ``u1 + u2 - V``, the rate of storms that pass both. The rates
        are finite and positive, and the result must be free of cancellation.
        """
        raise NotImplementedError

    def extremal_coefficient(self, separation: Floats) -> Floats:
        """``1 / ∫ C(t, t) dt - 1``, which is what the F-madogram estimates."""
        nodes, weights = roots_sh_legendre(_LEVELS)
        rates = -np.log(nodes)
        excess = np.expm1(self.overlap(rates, rates, separation[..., None]))
        return 3 / (1 + 3 * excess @ (weights * nodes**2)) - 1

    def prepare(self, rates: Floats) -> Floats:
        """All that `terms` needs of each reading, perhaps several values on a new first axis.

        A reading is in many pairs, so work that is done here is done once and not for each.
        """
        return rates

    def terms(self, u1: Floats, u2: Floats, separation: Floats) -> PairTerms:
        """Log densities of pairs (rows) by years, from prepared rates and their separations."""
        raise NotImplementedError

    def sampler(self, lags: Lags) -> Sampler:
        """An exact sampler, given the square matrix of lags between the sites."""
        raise NotImplementedError

    @property
    def law(self) -> SphericalLaw | None:
        """For an elliptical copula, the law that is given the correlations ``1 - separation``."""
        return None

    @property
    def anisotropic(self) -> bool:
        """Whether direction matters, and not only distance."""
        return is_anisotropic(self._model[1])

    @property
    def multimodal(self) -> bool:
        """Whether the likelihood is apt to have several peaks, however much data there is."""
        return is_multimodal(self._model[1])

    def missing(self) -> list[str]:
        """The names of the parameters that have no value."""
        return missing_parameters(self._model[1]) + [u.name for u in self.pair_unknowns()]

    def unknowns(self, typical_distance: float, dimension: int) -> list[Unknown]:
        """How to search for the `missing` parameters, of which there is at least one."""
        return unknowns_of(self._model[1], typical_distance) + self.pair_unknowns()

    def pair_unknowns(self) -> list[Unknown]:
        """The `unknowns` that enter the law of a pair other than through the separation."""
        return [search for search in self.pair_parameters if getattr(self, search.name) is None]

    def filled(self, values: dict[str, float]) -> Self:
        """The family with values for its unknowns."""
        name, model = self._model
        own = {u.name: values[u.name] for u in self.pair_unknowns()}
        model = attrs.evolve(model, **{key: values[key] for key in values.keys() - own.keys()})
        return attrs.evolve(self, **own, **{name: model})  # type: ignore[misc]

    def values(self, names: list[str]) -> list[float]:
        """The values for which `filled` gives this family, in their canonical form."""
        model = canonical_form(self._model[1], names)
        own = [unknown.name for unknown in self.pair_parameters]
        return [getattr(self if name in own else model, name) for name in names]

    def estimates(self, values: dict[str, float]) -> dict[str, float]:
        """The values of the unknowns, as a summary shows them."""
        return values

    @property
    def _model(self) -> tuple[str, SpatialModel]:
        return next(item for item in vars(self).items() if isinstance(item[1], SpatialModel))


class MaxStableFamily(Family):
    """``C = exp(-V)`` for a homogeneous ``V``, so that dependence is the same at every level."""

    kind = "max-stable"
    homogeneous = True

    def extremal_coefficient(self, separation: Floats) -> Floats:
        """``V(1, 1)``."""
        return 2 - self.overlap(1.0, 1.0, separation)


def check_model(name: str, model: Any, kind: type, example: str) -> None:
    """Refuse a correlation model or variogram of the wrong type."""
    if not isinstance(model, kind):
        found = f"the class {model.__name__}" if isinstance(model, type) else repr(model)
        raise TypeError(f"{name} must be a {kind.__name__}, such as {example}(); got {found}.")


def decorrelation(correlation: CorrelationModel, lags: Lags) -> Floats:
    """``1 - rho``, kept off the pole of the formulas at ``rho = -1``."""
    return np.minimum(np.maximum(1 - at_lags(correlation, lags), 0), 2 - 1e-12)


def ordered(u1: Any, u2: Any) -> tuple[Floats, Floats]:
    """The larger and the smaller of two rates."""
    return np.maximum(u1, u2), np.minimum(u1, u2)


def raised(u1: Any, u2: Any, high: float, low: float) -> tuple[Floats, Floats, Floats]:
    """Rates of which the larger is at least `high` and the smaller `low`, and a factor.

    Where a formula cannot follow rates any further down, its overlap at the raised rates, times
    the factor, continues it: one level passed then stays as likely given the other.
    """
    u1, u2 = np.maximum(u1, 1e-300), np.maximum(u2, 1e-300)
    if min(u1.min(initial=high), u2.min(initial=high)) >= high:
        return u1, u2, np.ones(())
    growth = np.maximum(high / np.maximum(u1, u2), 1)
    v1, v2 = np.maximum(u1 * growth, low), np.maximum(u2 * growth, low)
    return v1, v2, np.minimum(u1, u2) / np.minimum(v1, v2)


def reflected(tail: Floats, whole: Any, x: Floats) -> Floats:
    """``F(x)`` of a symmetric law of total mass `whole`, from its `tail` beyond ``|x|``."""
    # Arithmetic, since np.where stalls on a mask with no pattern.
    mass = -2 * tail
    mass += whole
    mass *= x > 0
    mass += tail
    return mass
