"""What a notebook shows of each object: its repr, its HTML view, its table and its chart."""

import io
import warnings
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pandas as pd
import pasts
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import esg

NAME = "<b>$x^$&"  # markup to a browser, and a broken formula to Matplotlib
FILES = {
    "model.toml": f"""
nominal = {{ model = "hull-white", a = 0.05, sigma_r = 0.008, curve = {{ flat = 0.03 }} }}
assets."{NAME}" = {{ model = "black-scholes", volatility = 0.2 }}
real_world.premiums."{NAME}" = 0.03
""",
    "run.toml": 'model = "model.toml"\nscenarios = 400\nyears = 3\nsteps_per_year = 1',
    "book.toml": f"""[[products]]
name = "{NAME}"
type = "european"
underlying = "{NAME}"
kind = "put"
strike = 1
maturity = 3
""",
    "batch.toml": """run = "run.toml"\nbook = "book.toml"\nout = "batch"\nsteps = ["value"]
stresses = [{ name = "up", curve = "solvency2-up" }]""",
    "standard.toml": f"""run = "run.toml"\nbook = "book.toml"\nout = "standard"
method = "standard-formula"\nrules = "2016"\nsymmetric_adjustment = 0
classes."{NAME}" = "type-1"
""",
    "options.csv": "expiry,strike,volatility\n1,1,0.25\n2,1,0.27\n",
}
KINDS = [
    "curve", "model", "set", "imported", "valuation", "product", "validation", "calibration",
    "estimation", "comparison", "capital",
]  # fmt: skip


@pytest.fixture(scope="module")
def objects(tmp_path_factory):
    folder = tmp_path_factory.mktemp("display")
    for name, text in FILES.items():
        (folder / name).write_text(text)
    _, levels = pasts.market("g2++", np.random.default_rng(1), months=240)
    pasts.write(folder / "levels.csv", levels)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", esg.EsgWarning)
        model = esg.read_model(folder / "model.toml")
        stored = esg.generate(folder / "run.toml")
        esg.export(stored, folder / "set.csv", layout="csv", variables=["deflator", "zcb_10"])
        valuation = esg.value(folder / "book.toml", scenarios=stored)
        return {
            "curve": esg.Curve.from_zero_rates([1, 10], [0.02, 0.03], source=NAME),
            "model": model,
            "set": stored,
            "imported": esg.import_set(folder / "set.csv", curve=model),
            "valuation": valuation,
            "product": valuation[NAME],
            "validation": esg.validate(stored),
            "calibration": esg.calibrate(model, options={NAME: folder / "options.csv"}),
            "estimation": esg.estimate(model, history={NAME: folder / "levels.csv"}),
            "comparison": esg.run_batch(folder / "batch.toml"),
            "capital": esg.run_capital(folder / "standard.toml"),
        }


@pytest.fixture(autouse=True)
def no_figures_left():
    matplotlib.use("agg")
    yield
    pyplot.close("all")


class Tags(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def test_every_public_class_is_shown_here(objects):
    classes = {getattr(esg, name) for name in esg.__all__ if name[0].isupper()}
    shown = {base for each in objects.values() for base in type(each).__mro__}
    # The one-year method is slow, and tests/capital draws it.
    assert classes - shown == {esg.InputError, esg.EsgWarning, esg.OneYear}


@pytest.mark.parametrize("kind", KINDS)
def test_repr_view_table_and_chart(objects, kind):
    subject = objects[kind]
    assert len(repr(subject)) < 200
    assert str(subject) == repr(subject)
    view = Tags(subject._repr_html_())
    assert "b" not in view.tags
    if kind not in ("imported", "validation", "comparison", "capital"):
        assert NAME in view.text
    table = subject.to_pandas()
    assert isinstance(table, pd.DataFrame)
    assert len(table)

    figure = subject.plot()
    assert isinstance(figure, Figure)
    assert all(axes.has_data() for axes in figure.axes)
    figure.savefig(io.BytesIO(), dpi=20)
    _, axes = pyplot.subplots()
    figures = pyplot.get_fignums()
    assert subject.plot(ax=axes) is axes
    assert axes.has_data()
    assert pyplot.get_fignums() == figures


@pytest.mark.parametrize("kind", ["set", "imported"])
def test_a_fan_has_the_median_of_the_zero_rate(objects, kind):
    (axes,) = objects[kind].plot("spot_10").axes
    rates = objects["set"].to_numpy("zcb_10") ** -0.1 - 1
    np.testing.assert_allclose(axes.lines[0].get_ydata(), np.median(rates, axis=0), atol=1e-7)


def test_bad_choices_are_refused_before_a_figure_is_made(objects):
    with pytest.raises(esg.InputError, match="did you mean 'deflator'"):
        objects["set"].plot("deflater")
    with pytest.raises(esg.InputError, match="ax must be"):
        objects["curve"].plot("zero")
    with pytest.raises(esg.InputError, match="unknown component"):
        objects["calibration"].plot("nominal")
    assert not pyplot.get_fignums()


def test_tables_hold_the_figures(objects):
    curve = objects["curve"].to_pandas()
    np.testing.assert_allclose(curve.zero_rate, [0.02, 0.03])
    np.testing.assert_allclose(curve.discount_factor, [1 / 1.02, 1.03**-10])
    assert curve.forward_rate[1] == pytest.approx((1.03**10 / 1.02) ** (1 / 9) - 1)
    fitted = objects["calibration"].to_pandas().loc[f"{NAME}.volatility"]
    assert fitted.start == 0.2
    assert 0.25 < fitted.value < 0.27
    capital = objects["capital"]
    assert capital.to_pandas().value["scr"] == capital.scr
    values = objects["comparison"].to_pandas().value
    assert values["base", NAME] == pytest.approx(objects["product"].value)


def test_a_returned_figure_is_not_shown_again_at_the_end_of_the_cell(objects, monkeypatch):
    figure = objects["curve"].plot()
    figure._repr_html_()
    assert pyplot.get_fignums() == [figure.number]
    monkeypatch.setattr(matplotlib, "get_backend", lambda: "inline")
    figure._repr_html_()
    assert not pyplot.get_fignums()
