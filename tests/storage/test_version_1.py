"""Files of format version 1, fitted to synthetic data, still give the figures that they gave.

Neither the files nor the figures may ever be rewritten.
"""

from pathlib import Path

import pytest

import maxstable as ms

FOLDER = Path(__file__).with_name("version_1")
FROST = [ms.FlatContract(site, strike=-110, payout=1, direction="below") for site in ("S01", "S02")]


def figures(name, loaded):
    if name == "margin":
        levels = loaded.return_level(50, {"year": 2026, "enso": 1}, confidence=0.9)
        return [*levels.iloc[0], loaded.log_likelihood_, loaded.trend_test()["slope"].sum()]
    if name == "model":
        return [loaded.log_likelihood_, loaded.margin_.summary()["std_error"].sum()]
    if name == "pipeline":
        return list(ms.Portfolio(loaded, FROST).price().total[:2])
    if name in ("portfolio", "given"):
        return list(loaded.price(at=2026).total)
    theta = loaded.extremal_coefficient().to_numpy()
    return [theta.mean(), loaded.clic_, loaded.summary()["std_error"].sum()]


EXPECTED = {
    "margin": [115.70569, 113.633419, 117.777961, -495.910191, -0.249928209],
    "schlather": [1.4129241, 3049.66099, 0.726722176],
    "smith": [1.4755944, 3069.50423, 50455.9408],
    "brown_resnick": [1.44649762, 3087.56731, 1.36118548],
    "extremal_t": [1.39259221, 3058.91793, 253.038973],
    "independent": [1.8, 3244.45817, 0.0],
    "model": [-1817.03675, 4.22413696],
    "pipeline": [0.679448811, 0.77713822],
    "portfolio": [277.313731, 694.69625, 48.260288, 325.574019],
    "given": [391.119443, 1136.7822, 227.356441, 618.475884],
}


@pytest.mark.parametrize("name", EXPECTED)
def test_a_version_1_file_gives_its_figures(name):
    assert figures(name, ms.load(FOLDER / f"{name}.json")) == pytest.approx(EXPECTED[name], 1e-6)


@pytest.mark.parametrize("name", EXPECTED)
def test_it_keeps_them_when_saved_again(name, tmp_path):
    ms.save(ms.load(FOLDER / f"{name}.json"), tmp_path / "new.json")
    assert figures(name, ms.load(tmp_path / "new.json")) == pytest.approx(EXPECTED[name], 1e-6)


class Winter(ms.GEVMargin):
    def __init__(self):
        super().__init__(extreme="min", resolution=1)

    def fit(self, X, y=None):
        self.n_winters_ = len(X)
        return super().fit(X)


class Storms(ms.ExtremalTProcess): ...


@pytest.mark.usefixtures("few_refits", "few_years", "no_pictures")
def test_subclasses_open_whole_and_the_report_recovers_their_warnings(tmp_path):
    book = ms.load(FOLDER / "subclasses.json", classes=[Winter, Storms])
    assert book.model_.margin_.n_winters_ == 30
    assert list(book.price().total[:2]) == pytest.approx([0.801053631, 0.810914566], 1e-6)
    ms.write_report(book, tmp_path / "report.html")
    assert "not in steps of 1" in (tmp_path / "report.html").read_text(encoding="utf-8")
