"""Our speed beside SpatialExtremes where that is installed, else beside plain SciPy."""

import argparse
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import maxstable as ms
from benchmarks.common import median_time, quietly, records, seconds
from benchmarks.peers import Plain, SpatialExtremes
from maxstable._core.blocks import as_blocks
from maxstable._core.estimator import design_of, result_of
from maxstable.dependence.optimiser import Stencil

FAMILIES = {
    "whitmat": ("Schlather", ms.SchlatherProcess),
    "brown": ("Brown-Resnick", ms.BrownResnickProcess),
    "gauss": ("Smith", ms.SmithProcess),
    "tpowexp": ("Extremal-t", partial(ms.ExtremalTProcess, correlation=ms.PoweredExponential())),
}


def row(work, theirs, ours, check):
    """`ours` maps a number of cores to seconds."""
    figures = {"work": work, "peer": seconds(theirs)}
    for cores, time in ours.items():
        figures |= {f"{cores} core": seconds(time), f"x on {cores}": f"{theirs / time:,.0f}"}
    print(".", end="", flush=True)
    return figures | {"check": check}


def on_cores(work):
    timed = {cores: median_time(partial(work, cores)) for cores in (1, 2)}
    return {cores: time for cores, (time, _) in timed.items()}, timed[1][1]


def in_turns(theirs, work, turns=3):
    """Each side's median time and last answer. They take turns, since a shared host drifts."""
    rounds = [(theirs(), on_cores(work)) for _ in range(turns)]
    their_time = np.median([time for (time, _), _ in rounds])
    our_times = pd.DataFrame([times for _, (times, _) in rounds]).median().to_dict()
    (_, their_answer), (_, our_answer) = rounds[-1]
    return (their_time, their_answer), (our_times, our_answer)


def margins(peer, maxima):
    theirs, fits = peer.margins(maxima.to_numpy())
    ours, margin = median_time(lambda: ms.GEVMargin().fit(maxima))

    def log_likelihood(location, scale, shape):
        return np.nansum(stats.genextreme.logpdf(maxima, -shape, location, scale), axis=0)

    lead = log_likelihood(*margin.parameters().to_numpy().T) - log_likelihood(*fits.T)
    assert lead.min() > -1e-6
    check = f"same maximum at {np.sum(lead < 0.01)} sites, ours higher at {np.sum(lead >= 0.01)}"
    return row(f"{maxima.shape[1]} GEV fits, {peer.name}", theirs, {1: ours}, check)


def fit(peer, model, frechet, sites):
    name, family = FAMILIES[model]
    (theirs, log_likelihood), (ours, process) = in_turns(
        partial(peer.fit, model, frechet.to_numpy(), sites.to_numpy()),
        lambda cores: family(sites, n_jobs=cores).fit(frechet),
    )
    lead = process.log_likelihood_ - log_likelihood
    assert lead > -0.02 - 1e-9 * abs(log_likelihood), lead
    return row(f"{name} fit, {len(sites)} sites", theirs, ours, f"log-likelihood {lead:+.2f}")


def sampling(peer, model, frechet, sites):
    """Returns the row, and the peer's years and time for each."""
    name, family = FAMILIES[model]
    process = family(sites).fit(frechet)
    range_, smooth = process.summary()["estimate"]
    few, many = (20_000, 100_000) if len(sites) < 100 else (1000, 10_000)
    (theirs, their_years), (ours, years) = in_turns(
        partial(peer.sample, model, few, sites.to_numpy(), range_, smooth),
        lambda cores: process.set_params(n_jobs=cores).sample(many, random_state=0),
    )
    # The maximum over all sites tests the whole joint law.
    p_value = stats.ks_2samp(years.max(axis=1), their_years.max(axis=1)).pvalue
    assert p_value > 1e-3, p_value
    per_year = {cores: time / many for cores, time in ours.items()}
    check = f"same law of the maximum, p = {p_value:.2f}"
    figures = row(f"{name} year, {len(sites)} sites", theirs / few, per_year, check)
    return figures, their_years, theirs / few


def loads(maxima, sites, their_years, their_year_time):
    low, high = maxima.quantile(0.9), maxima.quantile(0.9) + 5
    contracts = [
        ms.CappedContract(site, strike=low[site], limit=high[site], tick=1) for site in maxima
    ]
    model = ms.MaxStableModel(ms.GEVMargin(), ms.SchlatherProcess(sites))
    book = ms.Portfolio(model, contracts, ms.VarianceLoad(1)).fit(maxima)
    # A fresh portfolio each time, since one remembers the moments of its contracts.
    fresh = partial(ms.Portfolio, book.model_, contracts, book.risk_load)
    ours, pricing = on_cores(lambda cores: fresh().price(n_jobs=cores))
    readings = book.model_.margin_.inverse_transform(their_years)
    totals = (np.clip(readings, low.to_numpy(), high.to_numpy()) - low.to_numpy()).sum(axis=1)
    squares = (totals - pricing.total["expected_payout"]) ** 2
    gap = (squares.mean() - pricing.total["risk_load"]) / stats.sem(squares)
    assert abs(gap) < 4, gap
    check = f"peer's simulated load is {gap:+.1f} standard errors off"
    return row(
        f"Loads, {len(contracts)} contracts (100,000 years)", 1e5 * their_year_time, ours, check
    )


def own_ratios(maxima, sites, frechet):
    for model in ("whitmat", "brown"):
        name, family = FAMILIES[model]
        two_step, joint = (
            median_time(
                partial(ms.MaxStableModel(ms.GEVMargin(), family(sites), method=method).fit, maxima)
            )[0]
            for method in ("two-step", "joint")
        )
        print(f"{name}: the joint fit takes {joint / two_step:.1f} times the two-step fit")
    for name, family in FAMILIES.values():
        time, terms = pass_time(family(sites).fit(frechet), frechet)
        print(f"{name}: {1e9 * time / terms:.0f} ns a pair-year, with gradient and Hessian")


def pass_time(process, frechet):
    likelihood = result_of(process).likelihood(as_blocks(frechet))
    space = design_of(process)[0].search_space(likelihood)
    stencil = Stencil(space, space.point(result_of(process).family))
    return median_time(lambda: likelihood.expand(stencil))[0], len(likelihood.pairs) * len(frechet)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plain", action="store_true", help="use plain SciPy even if R is there")
    parser.add_argument("--small", action="store_true", help="leave out dependence at 424 sites")
    options = parser.parse_args()
    peer = SpatialExtremes() if not options.plain and SpatialExtremes.is_installed() else Plain()
    print(f"The peer is {peer.name}")

    data = {region: records(region, plane=True) for region in ("midwest", "us")}
    rows = [
        margins(each, data["us"][0]) for each in {peer.name: peer, Plain.name: Plain()}.values()
    ]
    for region in ["midwest"] if options.small else data:
        maxima, sites = data[region]
        frechet = ms.GEVMargin().fit_transform(maxima)
        models = list(FAMILIES)[: 4 if region == "midwest" else 2]
        rows += [fit(peer, model, frechet, sites) for model in models]
        samples = [sampling(peer, model, frechet, sites) for model in models[:2]]
        rows += [figures for figures, *_ in samples]
        rows.append(loads(maxima, sites, *samples[0][1:]))
    table = pd.DataFrame(rows).fillna("")
    print("\n" + table[[*table.columns.drop("check"), "check"]].to_string(index=False))
    maxima, sites = data["midwest"]
    own_ratios(maxima, sites, ms.GEVMargin().fit_transform(maxima))


if __name__ == "__main__":
    with quietly():
        main()
