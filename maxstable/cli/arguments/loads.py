"""The flags that turn an expected payout into a premium."""

import argparse


def add_load_options(parser: argparse.ArgumentParser) -> None:
    """Add those of the load, the costs and the simulation."""
    add = parser.add_argument_group("the risk load").add_argument
    add("--multiplier", type=float, metavar="X", help="its size; without it there is no load")
    add("--loss-ratio", type=float, metavar="SHARE", help="or size it for the book's loss ratio")
    add("--return-on-capital", type=float, metavar="RATE", help="or for this return on its capital")
    add(
        "--load",
        choices=("variance", "std-dev", "tail-value"),
        help="default: variance, or with a target std-dev",
    )
    add(
        "--allocation",
        metavar="RULE",
        help="of a variance load: covariance_share (default), shapley, marginal or standalone",
    )
    add(
        "--return-period",
        type=float,
        metavar="YEARS",
        help="of a tail-value load (default: 100), or of the capital (200)",
    )
    add("--expenses", type=float, metavar="SHARE", help="of the gross premium, such as 0.05")
    add("--brokerage", type=float, metavar="SHARE", help="of the gross premium, such as 0.1")

    add = parser.add_argument_group("simulation").add_argument
    add("--simulated-years", type=int, metavar="N", help="of baskets and layers (default: enough)")
    add("--seed", type=int, help="for all that is simulated (default: 0, or a saved book's)")
    add("--jobs", type=int, metavar="N", help="workers; -1 for every core (default: up to 4)")
