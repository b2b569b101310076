"""The weather at some sites, given the readings at others."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from maxstable._core.blocks import as_blocks
from maxstable._core.findings import collect_findings
from maxstable._core.progress import counted
from maxstable._core.typing import At, Data, Floats
from maxstable.dependence.family import Copula, require_conditional
from maxstable.margins.fitted import matched_to, to_frechet
from maxstable.models.perils import FittedPerils, Peril, columns_of

#: The error of a filled flat payout is then about 1% of its amount, at most.
_DRAWS = 2000


def missing_readings(
    weather: FittedPerils,
    X: Data,
    history: pd.DataFrame,
    at: At,
    detrended: bool,
    rng: np.random.Generator,
) -> Iterator[tuple[int, pd.DataFrame]]:
    """Each row of `history` that has gaps, as many draws of it given all the stations of `X`.

    A peril is drawn given its own stations, and stays missing if none of them has a reading.
    """
    sites = list(history.columns)
    perils = [(peril, *_stations(peril, X, history.index)) for peril in weather.split(sites)]
    for row in counted(np.flatnonzero(history.isna().any(axis=1)).tolist(), "Filling gaps"):
        draws = np.tile(history.iloc[row].to_numpy(), (_DRAWS, 1))
        for peril, frechet, copula in perils:
            known = np.flatnonzero(~np.isnan(frechet[row]))
            wanted = np.flatnonzero(np.isnan(draws[0, peril.positions]))
            if len(known) and len(wanted):
                drawn = copula.given(known, frechet[row, known], wanted).draw(_DRAWS, rng)
                margin, names = peril.model.margin, [peril.sites[k] for k in wanted]
                with collect_findings():  # Those of `at` come with the prices.
                    then = history.index[row : row + 1]
                    law = margin.law_at(at, names) if detrended else margin.law_by_year(then, names)
                draws[:, peril.positions[wanted]] = law.level(1 / drawn)
        yield row, pd.DataFrame(draws, columns=history.columns)


def _stations(peril: Peril, X: Data, years: pd.Index) -> tuple[Floats, Copula]:
    """Unit Fréchet values at the book's sites and then the others, and the copula of them all."""
    margin, process = peril.model.margin, peril.model.process
    require_conditional(process.family, process.design.name)
    record = matched_to(margin, as_blocks(columns_of(X, peril.name))).to_frame()
    frechet = to_frechet(margin, record.loc[:, process.network.knows(record.columns)]).to_frame()
    sites = list(dict.fromkeys([*peril.sites, *frechet.columns]))
    frechet = frechet if frechet.index.equals(years) else frechet.reindex(years)
    return frechet.reindex(columns=sites).to_numpy(), process.copula(sites)
