"""Work that could never finish, or fit in memory, is refused before it starts."""

import os

import pytest

import maxstable as ms
from maxstable.cli import main

DATA = ms.datasets.make_book(30, 4)
BOOK = ms.Portfolio(DATA.model, DATA.contracts)
TABLES = {
    "simulate": lambda n: BOOK.simulate(n),
    "tail": lambda n: BOOK.tail(n_years=n),
    "open results": lambda n: ms.write_open_results(BOOK, "never/made", n),
    "margin": lambda n: ms.GEVMargin(0, 1, 0).sample(n),
    "model": lambda n: DATA.model.sample(n),
    "make_book": lambda n: ms.datasets.make_book(n),
}
LOOPS = {
    "year loss table": lambda n: BOOK.write_year_loss_table("never/made.csv", n),
    "portfolio": lambda n: ms.Portfolio(DATA.model, DATA.contracts, n_years=n).price(),
    "tail load": lambda n: ms.TailValueLoad(1, n_years=n),
    "target": lambda n: ms.TargetLoad(ms.StdDevLoad(1), return_on_capital=0.1, n_years=n),
    "bootstrap": lambda n: BOOK.bootstrap(n_resamples=n),
    "test of fit": lambda n: ms.GEVMargin().fit(DATA.maxima).goodness_of_fit(n_resamples=n),
}


@pytest.fixture
def one_mebibyte(monkeypatch):
    """A machine with that much memory."""
    real = os.sysconf
    pages = 2**20 // real("SC_PAGE_SIZE")
    monkeypatch.setattr(os, "sysconf", lambda key: pages if key == "SC_PHYS_PAGES" else real(key))


@pytest.mark.parametrize("name", TABLES | LOOPS)
def test_too_many_draws(name):
    with pytest.raises(ms.InputError, match=r"n_\w+ must be at most 1,000,000"):
        (TABLES | LOOPS)[name](10**12)


@pytest.mark.parametrize("name", TABLES)
def test_draws_that_do_not_fit_in_memory(name, one_mebibyte):
    with pytest.raises(ms.InputError, match=r"200,000 draws would need .* memory.* Lower n_"):
        TABLES[name](200_000)


@pytest.mark.parametrize("flag", ["--simulated-years", "--bootstrap"])
def test_the_command_refuses_before_it_reads(flag, capsys, tmp_path):
    (empty := tmp_path / "empty.csv").touch()
    assert main(["price", str(empty), "--maxima", str(empty), flag, str(10**12)]) == 1
    assert f"{flag} must be at most" in capsys.readouterr().err


def test_a_book_is_refused_only_for_work_that_needs_all_its_covariances(one_mebibyte):
    covers = [ms.FlatContract(site, strike=112, payout=1) for site in ["S01", "S02"] * 200]
    book = ms.Portfolio(DATA.model, covers)
    loaded = ms.Portfolio(DATA.model, covers[1:], ms.StdDevLoad(0.1))
    for work in (
        book.price,
        book.bootstrap,
        lambda: book.burn(DATA.maxima),
        lambda: loaded.quote(covers[0]),
        ms.Portfolio(DATA.model, [ms.Layer(covers)]).price,
    ):
        with pytest.raises(ms.InputError, match="covariances of 400 contracts would need"):
            work()
    assert book.simulate(10).shape == (10, 400)
    assert book.quote(covers[0])["premium"] > 0
    assert len(book.set_params(contracts=covers[:250]).price().table) == 250


def test_a_sheet_is_refused_before_its_records_are_read(tmp_path, one_mebibyte):
    (tmp_path / "terms.csv").write_text("site,strike,payout\n" + "S01,112,1\n" * 400)
    (tmp_path / "daily.csv").write_text("")
    with pytest.raises(ms.InputError, match="covariances of 400 contracts would need"):
        ms.price_sheet(
            tmp_path / "terms.csv", tmp_path / "daily.csv", forecast=2026, sites=DATA.sites
        )


def test_the_deepest_layer_prices_and_saves_and_a_deeper_one_is_refused(tmp_path):
    layer = DATA.contracts[0]
    for _ in range(50):
        layer = ms.Layer([layer])
    ms.save(ms.Portfolio(DATA.model, [layer]), tmp_path / "book.json")
    book = ms.load(tmp_path / "book.json")
    assert book.contracts == [layer]
    assert book.price().total["premium"] == pytest.approx(BOOK.price().table["premium"].iloc[0])
    with pytest.raises(ms.InputError, match="nested at most 50 deep"):
        ms.Layer([layer])


def test_a_sheet_of_layers_that_are_too_deep(tmp_path):
    rows = [f"L{k},,layer,,,{f'L{k - 1}' if k else ''}" for k in range(1000)]
    lines = ["name,site,type,strike,payout,layer", *rows, "cover,A,flat,40,1,L999"]
    (tmp_path / "terms.csv").write_text("\n".join(lines))
    with pytest.raises(ms.InputError, match=r"column 'layer': layers can be nested at most 50"):
        ms.read_contracts(tmp_path / "terms.csv")
