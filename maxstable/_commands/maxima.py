"""``maxstable maxima``."""

from argparse import Namespace

from maxstable._commands.console import Console, check_outputs
from maxstable._commands.parser import file_options
from maxstable._core.sites import locate
from maxstable.io import block_maxima, read_daily, read_sites
from maxstable.io.writing import write_csv

_LAYOUT = ("source_units", "date_format", "date_column", "site_column", "value_column")


def run(options: Namespace, console: Console) -> None:
    """Reduce daily records to a table of seasonal extremes."""
    check_outputs([options.out, options.sites_out], options.daily)
    layout = {name: getattr(options, name) for name in _LAYOUT} | file_options(options)
    daily = read_daily(options.daily, options.element, options.units, **layout)
    extremes = block_maxima(
        daily,
        tuple(options.season),
        options.extreme,
        options.min_coverage,
        window=options.window,
        aggregate=options.aggregate,
    )
    write_csv(extremes, options.out)
    unit = daily.attrs.get("units")
    console.say(
        f"Wrote {options.out}: {options.extreme}ima of {daily.attrs['element']} from "
        f"{' to '.join(options.season)}, in {unit or 'the unit of the files, which state none'}.",
        f"Years: {extremes.index.min()} to {extremes.index.max()}. Sites: {extremes.shape[1]}. "
        f"Values: {extremes.count().sum():,} of {extremes.size:,}.",
    )
    if options.sites_out:
        sites = read_sites(options.daily, sites=extremes.columns, **file_options(options))
        found = locate(extremes.columns, sites.index, "the coordinates that the files hold")
        write_csv(sites.iloc[found], options.sites_out)
        console.say(f"Wrote {options.sites_out}.")
