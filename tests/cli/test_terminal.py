"""Tables in a terminal, and the help."""

import re
import shlex
import sys

import numpy as np
import pandas as pd
import pytest
from rich.cells import cell_len

import maxstable as ms
from maxstable._core.output import TableView
from maxstable.cli.console import Console
from maxstable.cli.parser import build_parser


@pytest.fixture
def shown(monkeypatch, capsys):
    """What a terminal of some width shows of a result, as lines."""

    def show(result, width, currency=None):
        monkeypatch.setenv("COLUMNS", str(width))
        monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
        Console([], currency).say(result)
        return re.sub(r"\x1b\[[\d;]*m", "", capsys.readouterr().out).splitlines()

    return show


def pricing(name, payout):
    covers = [
        ms.FlatContract("A", strike=105, payout=payout, name=name),
        ms.ProportionalContract("A", strike=104, tick=payout / 10, name="open"),
    ]
    margin = ms.GEVMargin(100, 2, -0.1)
    return ms.Portfolio(margin, covers, ms.StdDevLoad(0.15), brokerage=0.1).price()


@pytest.mark.parametrize("width", [80, 97, 120])
@pytest.mark.parametrize("name", ["heat", "a very long name " * 9, "東京の猛暑" * 9, "x" * 200])
def test_prices_fit_with_the_name_and_the_premium_first(shown, name, width):
    priced = pricing(name, 2.5e10)
    lines = shown(priced, width, "EUR")
    assert max(map(cell_len, lines)) <= width
    assert any(line.split()[:2] == ["Contract", "EUR"] for line in lines)
    for start, figures in [("open", priced.table.loc["open"]), ("Total", priced.summary)]:
        (row,) = [line.split() for line in lines if line.startswith(start)]
        assert row[1:3] == [f"{figures[c]:,.0f}" for c in ("gross_premium", "premium")]


def test_what_is_left_out_is_named_and_a_pipe_gets_all_of_it(shown, capsys):
    priced = pricing("heat", 1e6)
    Console([]).say(priced)
    piped = capsys.readouterr().out
    assert piped == f"{priced!r}\n"
    assert piped.splitlines()[1].split()[-2:] == ["brokerage", "gross_premium"]
    assert " ".join(shown(priced, 80)).endswith(": std dev, expenses, brokerage.")
    assert "wider" not in " ".join(shown(priced, 160))


def test_any_table_shows_money_shares_and_text_as_typed(shown):
    columns = {
        "why": ["[bold]a[/]", "\x1b[2Jb", "c", "d"],
        "part": [0.25, 0.0004, 1e-9, np.nan],
        "due": [123456.7, 2.3e-10, -4.5, np.inf],
        "share": ["a", "user's", "own", "note"],
    }
    view = TableView(pd.DataFrame(columns), "Due", first=["due"], money=["due"], percent=["part"])
    assert [line.split()[1:] for line in shown(view, 80)[-4:]] == [
        ["123,457", "[bold]a[/]", "25.0%", "a"],
        ["0", "[2Jb", "0.04%", "user's"],
        ["-4.50", "c", "<0.001%", "own"],
        ["no", "limit", "d", "-", "note"],
    ]


def test_small_amounts_keep_their_digits(shown):
    assert "0.0988" in " ".join(shown(TableView(pd.DataFrame({"premium": [0.09876]})), 80))


def test_a_number_that_is_already_text_is_aligned_and_never_wrapped(shown):
    rows = pd.DataFrame({"owed": ["−1,000,000,000.00", "5.00"], "why": "word " * 40})
    lines = [line for line in shown(TableView(rows), 80) if ".00" in line]
    assert "−1,000,000,000.00" in lines[0]
    assert lines[0].index(".00") == lines[1].index(".00")


def test_a_long_table_with_two_labels_and_a_total(shown):
    index = pd.MultiIndex.from_product([["a", "b"], range(30)], names=["layer", "member"])
    rows = pd.DataFrame({"payout": 1000.0}, index)
    lines = shown(TableView(rows, total=rows.sum(), most=40), 80)
    assert (len(lines), lines[2].split()) == (25, ["a", "0", "1,000.00"])
    assert lines[-1].split() == ["Total", "60,000.00"]


def test_sentences_wrap_between_words_but_commands_stay_whole(shown):
    command = "  maxstable price" + " --flag" * 20
    *sentence, last = shown("word " * 30 + f"\n{command}", 80)
    assert ([len(line.split()) for line in sentence], last) == ([16, 14], command)


def test_the_help_begins_with_examples_that_parse(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    with pytest.raises(SystemExit):
        build_parser().parse_args(["price", "--help"])
    text = capsys.readouterr().out
    assert max(map(len, text.splitlines())) <= 80
    assert "examples:" in text.splitlines()[:6]
    examples = re.findall(r"^    maxstable (.*)", text.replace("\\\n", ""), re.MULTILINE)
    commands = [build_parser().parse_args(shlex.split(line)).command for line in examples]
    assert commands.count("price") >= 3
