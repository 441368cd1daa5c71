import numpy as np
import pytest
from examples import HULL_WHITE, rates_model
from worlds import HESTON, credit_table, two_economies

from esg import InputError
from esg.models.model import Model
from esg.simulation.simulation import Simulation


def completed(pairs, assets, **more):
    correlation = {"pairs": pairs, "complete": True}
    return Model.parse(
        rates_model(HULL_WHITE) | {"assets": assets, "correlation": correlation} | more
    )


def entry(model, a, b):
    return model.correlation()[model.drivers().index(a), model.drivers().index(b)]


@pytest.mark.parametrize("pair", [0.8, 0.999, 1.0])
def test_along_a_chain_correlations_multiply(pair):
    model = completed([["a", "b", pair], ["b", "nominal.r", 0.3]], {"a": HESTON, "b": HESTON})
    assert entry(model, "a", "b") == pair
    assert entry(model, "a.variance", "b.variance") == pytest.approx(0.36 * pair, abs=1e-7)
    assert entry(model, "a.variance", "nominal.r") == pytest.approx(-0.18 * pair, abs=1e-7)


def test_the_inverse_is_zero_where_nothing_was_said():
    tables = two_economies()
    model = Model.parse(tables)
    inverse, drivers = np.linalg.inv(model.correlation()), model.drivers()
    for a, b, value in [*tables["correlation"]["pairs"], ["stocks", "stocks.variance", -0.6]]:
        assert entry(model, a, b) == value
        i, j = drivers.index(a), drivers.index(b)
        inverse[i, j] = inverse[j, i] = 0
    np.testing.assert_allclose(inverse, np.diag(np.diag(inverse)), atol=1e-9)
    assert Model.parse(model.tables()) == model


@pytest.mark.filterwarnings("ignore::esg.EsgWarning")
@pytest.mark.parametrize("flag", ["complete", "repair"])
def test_credit_stays_independent_of_the_nominal_rates(flag):
    pairs = [["a", "credit", -0.7], ["a", "nominal.r", 0.6]]
    model = completed(
        [], {"a": HESTON}, credit=credit_table(), correlation={"pairs": pairs, flag: True}
    )
    assert entry(model, "credit", "nominal.r") == 0
    assert entry(model, "credit", "a") < -0.4


def test_what_is_impossible_stays_refused():
    pairs = [["a", "b", 0.9], ["a", "nominal.r", 0.9], ["b", "nominal.r", -0.9]]
    with pytest.raises(InputError, match=r"of nominal\.r, a, b are impossible together"):
        completed(pairs, {"a": HESTON, "b": HESTON})


def test_a_completion_holds_after_rho_has_changed():
    turning = HESTON | {"changes": [{"time": 1, "rho": 0.3}]}
    model = completed([["a", "b", 0.85]], {"a": turning, "b": HESTON})
    assert entry(model, "a", "b") == 0.85
    assert min(np.linalg.eigvalsh(model.correlation(t))[0] for t in (0, 2)) > 0
    assert Model.parse(model.tables()) == model
    with pytest.raises(InputError, match="from time 1; a completed or repaired pair is the same"):
        completed([["a", "b", 0.99]], {"a": turning, "b": HESTON})


def test_a_scheme_that_cannot_follow_a_completed_pair_says_where_it_came_from():
    model = completed([["a", "nominal.r", 0.5]], {"a": HESTON})
    with pytest.raises(InputError, match=r"a\.variance; complete = true has set it to -0\.3,"):
        Simulation.parse(model.tables(), scenarios=2, years=1, scheme="marsaglia")


def test_blanks_in_a_matrix_file_are_completed_and_zeros_are_kept(tmp_path):
    file = tmp_path / "matrix.csv"
    file.write_text(",a,b,c,d\na,1,0.8,,0\nb,0.8,1,0.5,0\nc,,0.5,1,0\nd,0,0,0,1\n")
    assets = dict.fromkeys("abcd", HESTON)
    model = completed([], assets, correlation={"file": str(file), "complete": True})
    assert entry(model, "a", "c") == pytest.approx(0.8 * 0.5)
    assert entry(model.changed({"assets.a.rho": 0.1}), "a", "d") == 0
    with pytest.raises(InputError, match=r"blank on both sides.*complete = true"):
        completed([], assets, correlation={"file": str(file)})
