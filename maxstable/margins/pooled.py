"""The mark of a GEV parameter whose coefficients all sites share."""

from collections.abc import Sequence

import attrs

from maxstable._core.estimator import Frozen


@attrs.frozen(init=False, slots=False, repr=False)
class Pooled(Frozen):
    """``parameter = intercept + slopes · covariates``, with the same slopes at every site.

    Parameters
    ----------
    *names : str
        Covariates: ``"year"``, columns of the margin's `covariates`, or columns of its `sites`.
    site_intercepts : bool
        Whether each site keeps an intercept of its own.
    covariates : sequence of str
        The names as one argument, so that ``Pooled(**pooled.get_params())`` is a copy.

    Examples
    --------
    ``Pooled()`` is one value for all sites, ``Pooled("lat", "elevation")`` a surface, and
    ``Pooled("year", site_intercepts=True)`` a common trend.

    >>> margin = ms.GEVMargin(shape=ms.Pooled()).fit(ms.datasets.make_book().maxima)
    >>> margin.parameters()["shape"].nunique()
    1
    """

    covariates: tuple[str, ...]
    site_intercepts: bool

    def __init__(
        self, *names: str, site_intercepts: bool = False, covariates: Sequence[str] = ()
    ) -> None:
        names += (covariates,) if isinstance(covariates, str) else tuple(covariates)
        for name in names:
            if not isinstance(name, str):
                raise TypeError(
                    f'Pooled takes covariate names, as in Pooled("lat", "lon"); got {name!r}.'
                )
        if not isinstance(site_intercepts, bool):
            raise TypeError(f"site_intercepts must be True or False, got {site_intercepts!r}.")
        object.__setattr__(self, "covariates", names)
        object.__setattr__(self, "site_intercepts", site_intercepts)

    def __repr__(self) -> str:
        flag = ["site_intercepts=True"] if self.site_intercepts else []
        return f"Pooled({', '.join([*map(repr, self.covariates), *flag])})"
