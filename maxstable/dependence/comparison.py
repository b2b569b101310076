"""Fitting several processes to the same data, and ranking them."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import attrs
import pandas as pd
from sklearn.base import clone

from maxstable._core.blocks import as_blocks
from maxstable._core.estimator import design_of, with_result
from maxstable._core.findings import announce, collect_findings
from maxstable._core.messages import quoted
from maxstable._core.parallel import parallel_map
from maxstable._core.progress import working
from maxstable._core.typing import Coordinates, Data
from maxstable.dependence._fit.fitted import FittedProcess
from maxstable.dependence.base import MaxStableProcess
from maxstable.dependence.brown_resnick import BrownResnickProcess
from maxstable.dependence.choice import choose_for_pricing
from maxstable.dependence.correlation import Cauchy, PoweredExponential, WhittleMatern
from maxstable.dependence.extremal_t import ExtremalTProcess
from maxstable.dependence.families.base import MaxStableFamily
from maxstable.dependence.gaussian import GaussianCopula
from maxstable.dependence.independent import IndependentProcess
from maxstable.dependence.inverted import InvertedBrownResnickCopula
from maxstable.dependence.schlather import SchlatherProcess
from maxstable.dependence.smith import SmithProcess
from maxstable.dependence.student import StudentCopula
from maxstable.exceptions import InputError

Candidates = Mapping[str, MaxStableProcess] | Iterable[MaxStableProcess]


@attrs.frozen(eq=False, repr=False)
class ProcessComparison:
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

    def _brief(self) -> pd.DataFrame:
        warned = self.table["warnings"].astype(bool).rename("warned")
        brief = self.table.drop(columns="warnings").join(warned)
        if "verdict" not in brief:
            return brief
        ratio = brief[["variance_ratio", "ratio_error"]].map("{:.2f}".format)
        return brief[["delta_clic"]].join([ratio, brief[["verdict", "warned"]]])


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
        choice = choose_for_pricing(as_blocks(X), table, fits)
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
