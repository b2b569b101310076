"""What the bootstrap's quick refits cost in accuracy: the same resamples, refitted both ways."""

from unittest.mock import patch

import maxstable as ms
from benchmarks.common import data_folder, quietly
from maxstable.models.peril import Peril


def gaps(network, method):
    folder = data_folder() / "networks" / network
    table, sites = ms.read_maxima(folder / "maxima.csv"), ms.read_sites(folder / "sites.csv")
    strikes = table.quantile(0.9)[:12]
    contracts = [ms.CappedContract(s, strike=k, limit=k + 5, tick=1) for s, k in strikes.items()]
    model = ms.MaxStableModel(ms.GEVMargin(), ms.ExtremalTProcess(sites, ms.PoweredExponential()))
    book = ms.Portfolio(model, contracts, ms.StdDevLoad(0.15)).fit(table)
    quick = book.bootstrap(n_resamples=100, method=method, random_state=0).table
    with patch.object(Peril, "refits_quickly", return_value=False):
        exact = book.bootstrap(n_resamples=100, method=method, random_state=0).table
    ends = ["lower", "upper"]
    return (quick[ends] - exact[ends]).abs().max(axis=1) / (exact["upper"] - exact["lower"])


if __name__ == "__main__":
    print("The most that an end of 12 contracts' intervals moves, as a share of the width")
    for network in ("midwest_heat", "china_heat", "uk_rain"):
        for method in ("parametric", "pivotal"):
            with quietly():
                print(f"{network}, {method}: {gaps(network, method).max():.4%}", flush=True)
