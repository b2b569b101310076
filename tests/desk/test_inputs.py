import pandas as pd
import pytest

from maxstable import FlatContract
from maxstable.desk.inputs import reconcile_sites

BOOK = [FlatContract("013816", strike=107, payout=1000)]


@pytest.mark.parametrize(
    "kept", ["maxima", "sites", "book", "maxima sites", "maxima book", "sites book"]
)
def test_names_are_reconciled_whichever_input_lost_its_zeros(kept):
    name = {part: "013816" if part in kept else "13816" for part in ("maxima", "sites", "book")}
    maxima, sites, book = reconcile_sites(
        pd.DataFrame({name["maxima"]: [1.0], "Geneva": [2.0]}),
        pd.DataFrame({"x": [0, 1, 2]}, index=["GENEVA", name["sites"], "spare"]),
        [FlatContract(site, strike=1, payout=1) for site in (name["book"], "geneva", "unknown")],
    )
    assert list(maxima) == ["013816", "Geneva"]
    assert list(sites.index) == ["Geneva", "013816", "spare"]
    assert [contract.site for contract in book] == ["013816", "Geneva", "unknown"]


def test_names_are_reconciled_without_sites():
    maxima, sites, book = reconcile_sites(pd.DataFrame({"13816": [1.0]}), None, BOOK)
    assert (list(maxima), sites, book) == (["013816"], None, BOOK)
