"""GEVMargin's fits against a multi-start Nelder-Mead search that shares no code with them.

    python -m benchmarks margin_robustness [--size 10000]

The synthetic series have shapes from -0.6 to 0.6 and 15 to 200 years. A third are unrounded, a
third rounded and fitted as if they were not, and a third rounded and fitted with `resolution`.
The 424 stations are included when MAXSTABLE_DATA names the folder that holds us/maxima.csv.
"""

import argparse
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import genextreme

from maxstable import FitWarning, GEVMargin

YEARS = (15, 20, 30, 50, 100, 200)
START_SHAPES = (-0.9, -0.6, -0.3, 0.01, 0.4, 0.9, 1.5)
SEARCHED_SHAPES = (-1.05, 2.1)
REGULAR_SHAPES = (-0.99, 1.99)
TOLERANCE = 1e-4


def log_likelihood(points, series, step):
    """Of each row of `series`, at its row of (location, log scale, shape)."""
    location, log_scale, shape = points.T[:, :, None]

    def rate(x):
        return np.exp(np.log1p(np.maximum(shape * (x - location) / np.exp(log_scale), -1)) / -shape)

    with np.errstate(all="ignore"):
        if step is None:
            u = rate(series)
            terms = (1 + shape) * np.log(u) - u - log_scale
        else:
            terms = np.log(np.exp(-rate(series + step / 2)) - np.exp(-rate(series - step / 2)))
        total = np.where(np.isnan(series), 0, terms).sum(axis=1)
    allowed = (points[:, 2] > SEARCHED_SHAPES[0]) & (points[:, 2] < SEARCHED_SHAPES[1])
    return np.where(allowed & np.isfinite(total), total, -np.inf)


def nelder_mead(height, start, size, most_steps=600):
    """Maximise `height(points, rows)` from each row of `start`: one simplex a row."""
    rows = np.arange(len(start))
    simplex = start[:, None, :] + size * np.vstack([np.zeros(3), np.eye(3)])
    values = np.column_stack([height(simplex[:, corner], rows) for corner in range(4)])
    for _ in range(most_steps):
        order = np.argsort(-values[rows], axis=1)
        simplex[rows] = np.take_along_axis(simplex[rows], order[:, :, None], axis=1)
        values[rows] = np.take_along_axis(values[rows], order, axis=1)
        rows = rows[(values[rows, 3] < values[rows, 0] - 1e-9) & is_regular(simplex[rows, 0])]
        if not len(rows):
            break
        centre = simplex[rows, :3].mean(axis=1)
        away = centre - simplex[rows, 3]
        new = centre + away
        value = height(new, rows)
        best, _, third, worst = values[rows].T
        reach = np.select([value > best, value > third, value > worst], [2, 1, 0.5], -0.5)
        again = np.flatnonzero(reach != 1)
        other = centre[again] + reach[again, None] * away[again]
        other_value = height(other, rows[again])
        wins = other_value > np.maximum(value, worst)[again]
        new[again[wins]], value[again[wins]] = other[wins], other_value[wins]
        stuck = np.isin(np.arange(len(rows)), again[~wins]) & (reach < 1)
        simplex[rows[~stuck], 3], values[rows[~stuck], 3] = new[~stuck], value[~stuck]
        shrunk = rows[stuck]
        simplex[shrunk] = (simplex[shrunk] + simplex[shrunk, :1]) / 2
        for corner in range(1, 4):
            values[shrunk, corner] = height(simplex[shrunk, corner], shrunk)
    return simplex[np.arange(len(start)), values.argmax(axis=1)], values.max(axis=1)


def is_regular(points):
    return (points[:, 2] > REGULAR_SHAPES[0]) & (points[:, 2] < REGULAR_SHAPES[1])


def reference_fits(series, step):
    """Each row's best regular maximum and its best peak of any kind; -inf if there is none.

    A rounded record can peak where the upper end point meets the top of the highest reading's
    interval. The likelihood has no curvature there, so such a cusp is not a regular maximum.
    """
    count = len(START_SHAPES)
    copies, shape = series.repeat(count, axis=0), np.tile(START_SHAPES, len(series))
    location = np.nanquantile(series, np.exp(-1), axis=1).repeat(count)
    to_end = np.nanmax(-shape[:, None] * (copies - location[:, None]), axis=1)
    scale = np.maximum(0.3 * np.nanstd(copies, axis=1), 1.2 * to_end)
    points = np.column_stack([location, np.log(scale), shape])

    # A simplex can collapse short of a maximum, so one counts only if a fresh simplex stays put.
    values, settled = np.full(len(points), -np.inf), np.zeros(len(points), dtype=bool)
    for size in (0.1, *[0.003] * 7):
        live = np.flatnonzero(~settled & is_regular(points))
        points[live], reached = nelder_mead(
            lambda at, rows, live=live: log_likelihood(at, copies[live[rows]], step),
            points[live],
            size,
        )
        settled[live], values[live] = reached < values[live] + 1e-7, reached
    end_point = points[:, 0] - np.exp(points[:, 1]) / points[:, 2]
    on_cusp = step is not None and abs(end_point - np.nanmax(copies, axis=1) - step / 2) < 1e-3
    peaks = np.where(settled & is_regular(points), values, -np.inf)
    best = np.where(on_cusp, -np.inf, peaks).reshape(-1, count).max(axis=1)
    return best, peaks.reshape(-1, count).max(axis=1)


def compare(series, step):
    """A row a series: how the library's fit stands against the reference."""
    with warnings.catch_warnings(action="ignore"):
        margin = GEVMargin(resolution=step, on_unusable="drop").fit(series.T)
    series, fit = series[margin.sites_], margin.parameters()
    points = np.column_stack([fit["location"], np.log(fit["scale"]), fit["shape"]])
    best, peak = reference_fits(series, step)
    reached = log_likelihood(points, series, step)
    note = margin.summary()["note"].to_numpy()[::3]
    held = np.isin(note, ("no regular maximum: shape held", "not converged"))
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        level = margin.return_level(100)["level"].to_numpy()
    top, bottom = np.nanmax(series, axis=1), np.nanmin(series, axis=1)
    return pd.DataFrame(
        {
            "regular": np.isfinite(best),
            "shortfall": best - reached,
            "cusp": peak > best + TOLERANCE,
            "below peak": peak > reached + TOLERANCE,
            "held": held,
            "overshoot": np.where(held, (level - top) / (top - bottom), np.nan),
        }
    )


def synthetic_study(size, seed=0):
    generator = np.random.default_rng(seed)
    kinds = {
        "unrounded": (False, None),
        "rounded, fitted as unrounded": (True, None),
        "rounded, with resolution": (True, 1.0),
    }
    groups = [(kind, years) for kind in kinds for years in YEARS]
    results = {kind: [] for kind in kinds}
    for (kind, years), part in zip(groups, np.array_split(range(size), len(groups)), strict=True):
        is_rounded, step = kinds[kind]
        shape = generator.uniform(-0.6, 0.6, (len(part), 1))
        scale = generator.uniform(1.5, 5, (len(part), 1))
        series = genextreme.rvs(-shape, 100, scale, (len(part), years), random_state=generator)
        results[kind].append(compare(series.round() if is_rounded else series, step))
    return {f"synthetic, {kind}": pd.concat(tables) for kind, tables in results.items()}


def station_study(folder):
    series = pd.read_csv(Path(folder) / "us" / "maxima.csv", index_col=0).to_numpy().T
    return {
        "stations, fitted as unrounded": compare(series, None),
        "stations, with resolution": compare(series, 1.0),
    }


def tally(result):
    regular = result[result["regular"]]
    return {
        "series": len(result),
        "regular": len(regular),
        "missed": int(((regular["shortfall"] > TOLERANCE) | regular["held"]).sum()),
        "worst shortfall": regular["shortfall"].max(),
        "cusps": int(result["cusp"].sum()),
        "cusps missed": int((result["cusp"] & result["below peak"]).sum()),
        "shape held": int(result["held"].sum()),
        "held: 100-year level above record, in ranges": result["overshoot"].max(),
    }


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--size", type=int, default=10_000, help="synthetic series, at least 18")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--no-stations", action="store_true", help="leave out the real records")
    options = parser.parse_args(arguments)
    if options.size < 3 * len(YEARS):
        parser.error(f"--size must be at least {3 * len(YEARS)}")
    results = synthetic_study(options.size, options.seed)
    if (folder := os.environ.get("MAXSTABLE_DATA")) and not options.no_stations:
        results |= station_study(folder)
    table = pd.DataFrame.from_dict({name: tally(r) for name, r in results.items()}, orient="index")
    print(table.to_string(float_format="{:.2g}".format))
    return table


if __name__ == "__main__":
    main()
