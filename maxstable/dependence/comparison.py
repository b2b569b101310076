"""Fitting several processes to the same data, and choosing the one to price with.

The likelihood is dominated by ordinary years, but a portfolio's risk by the years that exceed its
strikes. So CLIC only picks one finalist of each kind of dependence. The finalists are judged on
joint exceedances, by the variance that they give a portfolio.
"""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd
from sklearn.base import clone

from maxstable._core.blocks import Blocks, as_blocks
from maxstable._core.estimator import design_of, with_result
from maxstable._core.findings import Finding, announce, collect_findings
from maxstable._core.messages import listing, quoted
from maxstable._core.output import Printable, TableView
from maxstable._core.parallel import chunks, parallel_map
from maxstable._core.progress import working
from maxstable._core.typing import Coordinates, Data, Floats
from maxstable.dependence.base import MaxStableProcess
from maxstable.dependence.correlation import Cauchy, PoweredExponential, WhittleMatern
from maxstable.dependence.family import Copula, MaxStableFamily
from maxstable.dependence.fitting import BOOK_VARIANCE, FittedProcess
from maxstable.dependence.processes import (
    BrownResnickProcess,
    ExtremalTProcess,
    GaussianCopula,
    IndependentProcess,
    InvertedBrownResnickCopula,
    SchlatherProcess,
    SmithProcess,
    StudentCopula,
)
from maxstable.exceptions import InputError

#: A larger network is thinned to evenly spaced columns: the number of years limits the precision.
_MAX_SITES = 512
_JACKKNIFE_GROUPS = 20
_CACHE_BLOCK = 2**14

#: Quantile levels of strikes that are exceeded in one year of 5, 10 and 20.
_STRIKE_QUANTILES = np.array([0.8, 0.9, 0.95])
#: A floor on the portfolio's variance, relative to that of independent sites. Without it, short
#: data with gaps can give a negative variance.
_MIN_RELATIVE_VARIANCE = 0.1
#: A mismatch in variance is reported if it exceeds both this factor and two standard errors.
_TOLERATED_VARIANCE_RATIO = 1.2
_TIED_VERDICT = "tied, less risk"

Candidates = Mapping[str, MaxStableProcess] | Iterable[MaxStableProcess]


@attrs.frozen(eq=False, repr=False)
class ProcessComparison(Printable):
    """The result of `compare_processes`: processes fitted to the same data, the best first.

    Parameters
    ----------
    table : DataFrame
        One row per candidate: ``clic``, ``delta_clic`` (above the lowest), ``log_likelihood``,
        ``n_parameters``, ``converged``, and the ``warnings`` of its fit. If some are not
        max-stable, also its ``kind``, the ``variance_ratio`` (a portfolio's modelled variance over
        the observed one), its standard error ``ratio_error``, and the ``verdict``. The rows after
        the first are sorted by CLIC.
    processes : dict
        The fitted candidates by name, in the order of the table.

    Examples
    --------
    >>> book = ms.datasets.make_book()
    >>> frechet = ms.GEVMargin().fit_transform(book.maxima)
    >>> candidates = {"storms": ms.SchlatherProcess(book.sites), "none": ms.IndependentProcess()}
    >>> comparison = ms.compare_processes(frechet, candidates)
    >>> comparison.best is comparison.processes["storms"]
    True
    """

    table: pd.DataFrame
    processes: dict[str, MaxStableProcess]

    @property
    def best(self) -> MaxStableProcess:
        """The process to price with; among max-stable ones, the converged fit of lowest CLIC."""
        return next(iter(self.processes.values()))

    def __repr__(self) -> str:
        return self._brief().to_string(float_format="{:,.1f}".format, index_names=False)

    def _repr_html_(self) -> str:
        return self._brief().to_html(float_format="{:,.1f}".format, index_names=False)

    def _views(self) -> list[TableView]:
        return [TableView(self._brief(), first=("delta_clic", "verdict", "warned", "converged"))]

    def _brief(self) -> pd.DataFrame:
        warned = self.table["warnings"].astype(bool).rename("warned")
        brief = self.table.drop(columns="warnings").join(warned)
        if "verdict" not in brief:
            return brief
        ratio = brief[["variance_ratio", "ratio_error"]].map("{:.2f}".format)
        return brief[["delta_clic"]].join([ratio, brief[["verdict", "warned"]]])


@working("Fitting")
def compare_processes(
    X: Data, candidates: Candidates, *, n_jobs: int | None = None
) -> ProcessComparison:
    """Fit each process afresh to `X`, and choose the one to price with.

    Max-stable processes are ranked by ``CLIC = -2 l + 2 tr(J H⁻¹)``. If there are other copulas,
    CLIC picks one finalist of each kind. The finalists are compared on the variance of a portfolio
    that pays at every site in one year of 5, 10 or 20. A finalist is dropped if its error in that
    variance exceeds the smallest error by over one standard error. Of the rest, one is dropped if
    its CLIC is over one standard error above the lowest. The data cannot tell the remaining ones
    apart, so the one with the most risk is chosen.

    Only the best fit's warnings are issued; the table has those of the others.

    Parameters
    ----------
    X : DataFrame or array
        Unit Fréchet data, years by sites.
    candidates : dict or list of MaxStableProcess
        The processes to compare. They must use the same pairs of sites, with the same weights.
    n_jobs : int, optional
        Candidates to fit at once, as in joblib.

    Returns
    -------
    ProcessComparison
        The fitted candidates and the table that ranks them, the best first.

    References
    ----------
    Varin and Vidoni, *A note on composite likelihood inference and model selection* (2005).

    Examples
    --------
    >>> book = ms.datasets.make_book()
    >>> frechet = ms.GEVMargin().fit_transform(book.maxima)
    >>> candidates = {"storms": ms.SchlatherProcess(book.sites), "none": ms.IndependentProcess()}
    >>> comparison = ms.compare_processes(frechet, candidates)
    >>> list(comparison.table.index)
    ['storms', 'none']
    """
    named = name_processes(candidates)
    if not named:
        raise InputError("candidates is empty; give at least one process.")
    _require_same_pairs(X, named)
    templates = {name: design_of(process)[0].template for name, process in named.items()}
    has_copulas = not all(isinstance(each, MaxStableFamily) for each in templates.values())
    # The slowest go first, so that the workers finish together.
    effort = {name: (each.anisotropic, len(each.missing())) for name, each in templates.items()}
    order = sorted(named, key=effort.__getitem__, reverse=True)
    memo: dict[Hashable, Any] = {}
    tasks = [(named[name], X, memo) for name in order]
    results = parallel_map(_fit_quietly, tasks, n_jobs, progress="Fitting candidates")
    found = dict(zip(order, results, strict=True))
    fits = {name: found[name] for name in named}
    table = _clic_table(fits)
    if has_copulas:
        choice = _choose_for_pricing(as_blocks(X), table, fits)
        best = fits[choice.name]
        fits[choice.name] = attrs.evolve(best, findings=(*(best.findings or ()), *choice.findings))
        table = _clic_table(fits).join(choice.reasons)
        table = table.loc[[choice.name, *table.index.drop(choice.name)]]
    announce(fits[table.index[0]].findings or ())
    ranked = {
        name: attrs.evolve(fits[name], candidate=name, ranking=table.copy()) for name in table.index
    }
    return ProcessComparison(
        table, {name: with_result(clone(named[name]), fit) for name, fit in ranked.items()}
    )


def standard_processes(
    sites: Coordinates, *, max_distance: float | None = None, copulas: bool = False
) -> dict[str, MaxStableProcess]:
    """Return the library's processes at these sites, as candidates for `compare_processes`.

    Parameters
    ----------
    sites : DataFrame or array
        The coordinates of the sites; see `MaxStableProcess`.
    max_distance : float, optional
        Pairs further apart are left out of the likelihood.
    copulas : bool
        Whether to add the families that are not max-stable, as we recommend for pricing.

    Returns
    -------
    dict of str to MaxStableProcess
        The unfitted candidates, by name.

    Examples
    --------
    >>> list(ms.standard_processes(ms.datasets.make_book().sites, copulas=True))[-3:]
    ['gaussian', 'student', 'inverted-brown-resnick']
    """
    candidates = {
        "brown-resnick": BrownResnickProcess(sites),
        "extremal-t": ExtremalTProcess(sites, PoweredExponential()),
        "schlather": SchlatherProcess(sites, WhittleMatern()),
        "schlather-cauchy": SchlatherProcess(sites, Cauchy()),
        "schlather-powered-exponential": SchlatherProcess(sites, PoweredExponential()),
        "smith": SmithProcess(sites),
        "independent": IndependentProcess(sites),
    }
    if copulas:
        candidates |= {
            "gaussian": GaussianCopula(sites, PoweredExponential()),
            "student": StudentCopula(sites, PoweredExponential()),
            "inverted-brown-resnick": InvertedBrownResnickCopula(sites),
        }
    return {name: each.set_params(max_distance=max_distance) for name, each in candidates.items()}


def name_processes(processes: Candidates | MaxStableProcess) -> dict[str, MaxStableProcess]:
    """Return the processes by distinct names: the caller's, or else descriptive ones."""
    if isinstance(processes, MaxStableProcess):
        processes = [processes]
    given = list(processes.values() if isinstance(processes, Mapping) else processes)
    for process in given:
        if not isinstance(process, MaxStableProcess):
            raise TypeError(
                f"Expected a process, such as SchlatherProcess(sites); got {process!r}."
            )
    if isinstance(processes, Mapping):
        return dict(processes)
    names = [_describe(process) for process in given]
    return {
        name if names.count(name) == 1 else f"{name} #{names[: place + 1].count(name)}": process
        for place, (name, process) in enumerate(zip(names, given, strict=True))
    }


def _clic_table(fits: dict[str, FittedProcess]) -> pd.DataFrame:
    rows = {}
    for name, fit in fits.items():
        assert fit.estimates is not None
        rows[name] = {
            "clic": fit.estimates.clic,
            "log_likelihood": fit.estimates.log_likelihood,
            "n_parameters": len(fit.estimates.values),
            "converged": fit.converged,
            "warnings": " ".join(map(str, fit.findings or ())),
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("process")
    table = table.sort_values(["converged", "clic", "n_parameters"], ascending=[False, True, True])
    table.insert(1, "delta_clic", table["clic"] - table["clic"].iloc[0])
    return table


def _describe(process: MaxStableProcess) -> str:
    given = {
        name: value
        for name, value in vars(design_of(process)[0].template).items()
        if value is not None
    }
    parts = [
        f"dof={value:g}" if name == "dof" else repr(value).removesuffix("()")
        for name, value in given.items()
        if name != "covariance"
    ]
    return " ".join([type(process).__name__.removesuffix("Process"), *parts])


def _require_same_pairs(X: Data, named: dict[str, MaxStableProcess]) -> None:
    blocks = as_blocks(X)
    first = None
    for name, process in named.items():
        design, network = design_of(process)
        pairs, _ = design.pairs(network.fitted_to(blocks).geometry())
        first = first or (name, len(pairs), pairs.digest())
        if pairs.digest() != first[2]:
            raise InputError(
                f"{quoted(first[0])} ({first[1]} pairs) and {quoted(name)} ({len(pairs)} pairs) "
                "use different pairs or weights, so their likelihoods cannot be compared. Give "
                "all candidates the same sites, max_distance and pair_weights."
            )


def _fit_quietly(process: MaxStableProcess, X: Data, memo: dict[Hashable, Any]) -> FittedProcess:
    design, network = design_of(clone(process))
    with collect_findings():
        return FittedProcess.fit(design, network, X, memo=memo)


@attrs.frozen(eq=False)
class Exceedances:
    """The correlation of two sites' exceedance indicators, averaged over pairs and shared years.

    Attributes
    ----------
    levels : ndarray of shape (n_levels,)
        The non-exceedance probability of each level.
    observed : ndarray of shape (n_levels,)
    replicates : ndarray of shape (n_groups, n_levels)
        `observed` with each group of years left out. Sites are dependent within a year, so the
        jackknife leaves out whole years.
    """

    blocks: Blocks
    columns: slice
    levels: Floats
    observed: Floats
    replicates: Floats

    @classmethod
    def of(cls, blocks: Blocks, levels: Floats) -> Self:
        """Estimate the correlations from data. They use ranks, so the scale does not matter."""
        columns = slice(None, None, -(-len(blocks.sites) // _MAX_SITES))
        values = blocks.values[:, columns]
        paired = np.sum(~np.isnan(values), axis=1) > 1
        if paired.sum() < 3:
            raise InputError(
                "Joint exceedances need at least 3 years with readings at 2 sites; "
                f"X has {paired.sum()}."
            )
        count = min(int(paired.sum()), _JACKKNIFE_GROUPS)
        group = np.cumsum(paired) % count
        replicates = np.array(
            [_exceedance_correlation(values[group != k], levels) for k in range(count)]
        )
        return cls(blocks, columns, levels, _exceedance_correlation(values, levels), replicates)

    @property
    def n_sites(self) -> int:
        """The number of sites used."""
        return len(self.blocks.sites[self.columns])

    def under(self, process: FittedProcess) -> Floats:
        """Return the value of `observed` that the process implies, given the gaps in the data."""
        network = process.network
        sites = network.columns_of(self.blocks)[self.columns]
        copula = Copula(process.family, network.geometry(sites))
        first, second = np.triu_indices(len(sites), 1)
        present = 1.0 - np.isnan(self.blocks.values[:, self.columns])
        years, separation = (present.T @ present)[first, second], copula.separation(first, second)
        rates, total = -np.log(self.levels)[:, None], np.zeros(len(self.levels))
        for block in chunks(len(years), _CACHE_BLOCK):
            total += np.expm1(copula.family.overlap(rates, rates, separation[block])) @ years[block]
        return total / years.sum() * self.levels / (1 - self.levels)


def jackknife_error(replicates: Floats) -> Floats:
    """Return a statistic's standard error, from its values with each group of years left out."""
    return np.sqrt((len(replicates) - 1) * replicates.var(axis=0))


def _exceedance_correlation(values: Floats, levels: Floats) -> Floats:
    table, seen = pd.DataFrame(values), ~np.isnan(values)
    lowest, highest = (table.rank(method=method).to_numpy() for method in ("min", "max"))
    years, sites = seen.sum(axis=0), seen.sum(axis=1)
    correlations = np.empty(len(levels))
    for k, level in enumerate(levels):
        # If a level falls within a rank, or among tied values, these exceed it fractionally.
        passed = np.clip((highest - level * years) / (highest - lowest + 1), 0, 1)
        excess = np.nan_to_num(passed - (1 - level))
        products = np.sum(excess.sum(axis=1) ** 2 - np.sum(excess**2, axis=1))
        # Use the variance without ties: ties lower it, but hardly change a covariance.
        part = level * years % 1
        variance = np.sum(years * level * (1 - level) - part * (1 - part)) / years.sum()
        correlations[k] = products / (sites @ (sites - 1)) / variance
    return correlations


@attrs.frozen(eq=False)
class _ProcessChoice:
    """The chosen candidate, the table columns that explain the choice, and any warnings."""

    name: str
    reasons: pd.DataFrame
    findings: tuple[Finding, ...]


def _choose_for_pricing(
    blocks: Blocks, table: pd.DataFrame, fits: dict[str, FittedProcess]
) -> _ProcessChoice:
    """Choose by the one-standard-error rule, favouring more risk. `table` is sorted by CLIC."""
    log_ratios, error = _log_variance_ratios(blocks, {name: fits[name] for name in table.index})
    kinds = pd.Series({name: fits[name].family.kind for name in table.index})
    eligible = table["converged"] | ~table["converged"].any()
    finalists = log_ratios[eligible & ~kinds.duplicated()]
    close = finalists[finalists.abs() <= finalists.abs().min() + error]
    gaps = table["clic"][close.index] - table["clic"][close.index[0]]
    tied = close[gaps <= _clic_errors(blocks, [fits[name] for name in close.index])]
    name = tied.idxmax()

    verdicts = pd.Series("not best of kind", table.index).where(eligible, "not converged")
    verdicts[finalists.index] = np.where(finalists > 0, "too much risk", "too little risk")
    verdicts[close.index] = "worse likelihood"
    verdicts[tied.index] = _TIED_VERDICT
    verdicts[name] = "chosen"
    ratios = np.exp(log_ratios)
    reasons = {
        "kind": kinds,
        "variance_ratio": ratios,
        "ratio_error": ratios * error,
        "verdict": verdicts,
    }
    return _ProcessChoice(
        name, pd.DataFrame(reasons), _variance_findings(name, log_ratios[name], error)
    )


def best_max_stable(table: pd.DataFrame) -> str | None:
    """Return the name of the max-stable candidate with the best CLIC in a comparison, if any."""
    if "kind" not in table:
        return table.index[0]
    rows = table[table["kind"] == MaxStableFamily.kind]
    return next(iter(rows.index), None)


def reason_for_best(table: pd.DataFrame) -> str:
    """Return a sentence that says why the first row of a comparison's table was chosen."""
    best = table.iloc[0]
    if "verdict" not in table:
        return "It has the lowest CLIC."
    tied = table.index[table["verdict"] == _TIED_VERDICT]
    rest = (
        f"the record cannot tell it from {listing(tied)}, and it has more risk"
        if len(tied)
        else "no other kind of dependence fits the record as well"
    )
    return (
        f"Under it a book on all sites has {best['variance_ratio']:.2f} times the variance that "
        f"the record shows (standard error {best['ratio_error']:.2f}); {rest}."
    )


def _log_variance_ratios(blocks: Blocks, fits: dict[str, FittedProcess]) -> tuple[pd.Series, float]:
    """Return each fit's log ratio of modelled to observed variance, and their standard error.

    The variance is that of a portfolio that pays the same at every site that exceeds its strike.
    """
    exceedances = Exceedances.of(blocks, _STRIKE_QUANTILES)

    def log_variance(correlations: Floats) -> Floats:
        variance = 1 + (exceedances.n_sites - 1) * correlations
        return np.log(np.maximum(variance, _MIN_RELATIVE_VARIANCE)).mean(axis=-1)

    modelled = pd.Series({name: log_variance(exceedances.under(fit)) for name, fit in fits.items()})
    error = jackknife_error(log_variance(exceedances.replicates))
    return modelled - log_variance(exceedances.observed), float(error)


def _clic_errors(blocks: Blocks, fits: list[FittedProcess]) -> Floats:
    """Return the standard error of each CLIC minus the first, from the yearly differences."""
    if len(fits) == 1:
        return np.zeros(1)
    likelihood = fits[0].likelihood(blocks)
    by_year = np.array([-2 * likelihood.by_year(fit.family) for fit in fits])
    return np.std(by_year - by_year[0], axis=1, ddof=1) * np.sqrt(len(blocks.years))


def _variance_findings(name: str, log_ratio: float, error: float) -> tuple[Finding, ...]:
    """Return a finding if even the chosen fit misses the observed variance."""
    if abs(log_ratio) <= max(2 * error, np.log(_TOLERATED_VARIANCE_RATIO)):
        return ()
    ratio = float(np.exp(log_ratio))
    message = (
        f"No candidate matches how often the sites pass high levels together. Under "
        f"{quoted(name)}, a book on all of them has {ratio:.2f} times the variance that the record "
        f"shows, so risk loads may be too {'high' if log_ratio > 0 else 'low'}."
    )
    remedy = "Compare the book's standard deviation with burn analysis before relying on it."
    figures = {"variance_ratio": ratio, "ratio_error": ratio * error}
    return (Finding(BOOK_VARIANCE, message, figures=figures, remedy=remedy),)
