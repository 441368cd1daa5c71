"""What a set and an outside file share: their description, and results that no name can sway."""

import numpy as np
import pytest
from validation_sets import ANNUAL, LOGNORMAL, SMALL, lognormal_world, simulation

from esg import api
from esg.models import prices
from esg.models.model import Model
from esg.scenarios.description import Universe
from esg.validation.outside.contents import Contents
from esg.validation.validator import validate

pytestmark = pytest.mark.filterwarnings("ignore::esg.errors.EsgWarning")
TERMS = [1, 10]  # those that the layout holds; a file interpolates between them


def test_a_file_gives_the_description_of_its_set(tmp_path):
    run = {"model": lognormal_world(), "scenarios": 4, "years": 10, "zero_terms": TERMS, **ANNUAL}
    stored = api.generate(run, tmp_path / "set", threads=1)
    api.export(stored, tmp_path / "out", layout="moodys", threads=1)
    file = api.import_set(tmp_path / "out", tmp_path / "imported", currencies={"stocks": "USD"})
    of_file, of_set = Contents(file.run, file.inventory).universe, Universe.of(stored.model)
    assert list(of_file.curves) == list(of_set.curves)
    assert list(of_file.underlyings) == list(of_set.underlyings)
    assert of_file.economies == of_set.economies == ("USD",)
    for name, curve in of_set.curves.items():
        assert of_file.curves[name].discount(TERMS) == pytest.approx(curve.discount(TERMS))
    for name in of_set.underlyings:
        assert of_file.currency_of(name) == of_set.currency_of(name)
    assert of_file.forward("USD.fx", TERMS) == pytest.approx(of_set.forward("USD.fx", TERMS))


def test_forwards_without_a_model_are_those_of_the_model():
    model, times = Model.parse(lognormal_world()), np.array([0.5, 7.0, 30.0])
    universe = Universe.of(model)
    for name in model.indices():
        assert np.array_equal(
            universe.forward(name, times), prices.forward_price(model, name, times)
        )


def test_an_assets_name_does_not_make_it_a_headline():
    model = {"nominal": SMALL["nominal"], "assets": {"hedged equity": LOGNORMAL}}
    leaks = validate(simulation(model, 40, 2, **ANNUAL)).leaks
    assert "hedged equity with dividends" in [leak.name for leak in leaks]
    assert [leak.name for leak in leaks if leak.is_headline] == ["rolled cash", "mixed fund"]


def test_the_fields_for_reports_stay_out_of_the_json():
    data = validate(simulation(SMALL, 40, 2, **ANNUAL)).to_json()
    assert {" ".join(test) for test in data["tests"]} == {
        "family name estimate theory standard_error z lowest highest passed allowance biased detail"
    }
    assert {" ".join(leak) for leak in data["holdings"]} == {
        "name time gap standard_error detectable exact in_range words"
    }
