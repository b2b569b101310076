"""Choosing among kinds of dependence by the variance that they give a portfolio.

The likelihood is dominated by ordinary years, but a portfolio's risk by the years that exceed its
strikes. So CLIC only picks one finalist of each kind, and finalists are judged on joint
exceedances.
"""

import attrs
import numpy as np
import pandas as pd

from maxstable._core.blocks import Blocks
from maxstable._core.findings import Finding
from maxstable._core.messages import listing, quoted
from maxstable._core.typing import Floats
from maxstable.dependence._fit.fitted import BOOK_VARIANCE, FittedProcess
from maxstable.dependence.exceedances import Exceedances, jackknife_error
from maxstable.dependence.families.base import MaxStableFamily

#: Quantile levels of strikes that are exceeded in one year of 5, 10 and 20.
_STRIKES = np.array([0.8, 0.9, 0.95])
#: A floor on the portfolio's variance, relative to that of independent sites. Without it, short
#: data with gaps can give a negative variance.
_MIN_RELATIVE_VARIANCE = 0.1
#: A mismatch in variance is reported if it exceeds both this factor and two standard errors.
_TOLERATED_VARIANCE_RATIO = 1.2
_TIED_VERDICT = "tied, less risk"


@attrs.frozen(eq=False)
class ProcessChoice:
    """The chosen candidate, the table columns that explain the choice, and any warnings."""

    name: str
    reasons: pd.DataFrame
    findings: tuple[Finding, ...]


def choose_for_pricing(
    blocks: Blocks, table: pd.DataFrame, fits: dict[str, FittedProcess]
) -> ProcessChoice:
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
    return ProcessChoice(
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
    exceedances = Exceedances.of(blocks, _STRIKES)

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
