import mpmath
import numpy as np
import pytest
from examples import HULL_WHITE, lognormal_model, rates_model
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from support import assert_within
from worlds import TRANSITIONS, credit_table

import esg
from esg.io.spec import Origin
from esg.models.credit.jlt import Credit

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")


def from_generator(rates):
    rates = np.vstack([rates, np.zeros(len(rates) + 1)])
    matrix = np.maximum(expm(rates - np.diag(rates.sum(axis=1))), 0)
    return {"ratings": [*"WXYZ"[: len(rates) - 1], "D"], "matrix": matrix.tolist()}


MATRICES = {
    "usual": TRANSITIONS,
    "complex": from_generator([[0, 0.4, 0, 0.01], [0, 0, 0.4, 0.02], [0.4, 0, 0, 0.1]]),
    "one eigenvector": from_generator(0.1 * np.eye(4, 5, 1)),
    "nearly equal": from_generator([[0, 0.1, 0], [0, 0, 0.1 + 1e-7]]),
}


def riccati_survival(credit, term):
    """E exp(G ∫π) = exp(A + B π), with B′ = G − κB + σ²B²/2 and A′ = κθB."""
    g = credit.generator()[:, :-1]

    def slopes(_, state):
        b = state.reshape(2, *g.shape)[0]
        rise = g - credit.kappa * b + credit.sigma**2 * b @ b / 2
        return np.ravel([rise, credit.kappa * credit.theta * b])

    end = solve_ivp(slopes, (0, term), np.zeros(2 * g.size), "DOP853", rtol=1e-12, atol=1e-14)
    b, a = end.y[:, -1].reshape(2, *g.shape)
    # scipy's short cut for triangular matrices is wrong when their diagonal is nearly constant.
    return lambda pace: expm(a + b * pace + 1e-300).sum(axis=1)


@pytest.mark.parametrize("name", MATRICES)
@pytest.mark.parametrize("keys", [{}, {"sigma": 0}, {"kappa": 0}, {"sigma": 1e-5, "kappa": 1e-6}])
def test_stored_bonds_solve_the_riccati_equation(name, keys):
    tables = rates_model(HULL_WHITE) | {"credit": credit_table(transitions=MATRICES[name], **keys)}
    run = {"scenarios": 4, "years": 3, "zero_terms": [1, 30], "credit_terms": [1, 30]}
    table, credit = esg.simulate({"model": tables, **run}), Credit.parse(tables["credit"])
    for term in (1, 30):
        survival = riccati_survival(credit, term)
        wanted = np.array([0.4 + 0.6 * survival(pace) for pace in table.credit_pace])
        found = table[[f"credit_{rating}_zcb_{term}" for rating in credit.ratings]]
        np.testing.assert_allclose(found.div(table[f"zcb_{term}"], axis=0), wanted, atol=1e-8)


@pytest.mark.parametrize(("steps", "outputs"), [(1, 1), (12, 1), (4, 4)])
def test_deflated_indices_are_martingales(steps, outputs):
    tables = lognormal_model(rates=HULL_WHITE | {"sigma_r": 0.005}) | {"credit": credit_table()}
    tables["correlation"] = {"pairs": [["credit", "equity", -0.6]]}
    run = {"years": 30, "steps_per_year": steps, "outputs_per_year": outputs, "zero_terms": []}
    table = esg.simulate({"model": tables, "scenarios": 20_000, "credit_terms": [1, 7], **run})
    for time in (1, 30):
        row = table[table.time == time]
        indices = row.filter(regex="credit.*total_return")
        assert indices.shape[1] == 8
        assert_within(indices.mul(row.deflator, axis=0).T, 1)
    first = table[table.time == 1]
    assert np.corrcoef(first.credit_pace, np.log(first.equity))[0, 1] < -0.5


def test_a_matrix_as_an_agency_publishes_it(tmp_path):
    (tmp_path / "m.csv").write_text("From/to (%),A,B,D,NR\nA,85,9.01,1,5\nB,8,64,8,20\n")
    with pytest.warns(esg.EsgWarning, match=r"withdrawn ratings, up to 20.00%.*missed 1 by up"):
        credit = Credit.parse(credit_table(transitions={"file": "m.csv"}), Origin(tmp_path))
    wanted = [np.array([85, 9.01, 1]) / 95.01, [0.1, 0.8, 0.1]]
    found = expm(np.vstack([credit.generator(), np.zeros(3)]))[:2]
    np.testing.assert_allclose(found, wanted, atol=1e-12)


def test_negative_rates_are_named():
    matrix = {"ratings": ["A", "B", "D"], "matrix": [[0.9, 0.1, 0], [0.1, 0.7, 0.2]]}
    rate = float(mpmath.logm(mpmath.matrix([*matrix["matrix"], [0, 0, 1]]))[0, 2].real)
    with pytest.warns(esg.EsgWarning, match=rf"set to 0 \(A to D {rate:.2g}\)"):
        generator = Credit.parse(credit_table(transitions=matrix)).generator()
    assert generator[0, 2] == 0
    np.testing.assert_allclose(generator.sum(axis=1), 0, atol=1e-15)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",A,B,D\nA,0.8,0.1,0\nB,0.1,0.8,0.1", "row of A adds up to 0.9"),
        (",A,B,D\nA,90,10,0\nB,0.1,0.8,0.1", "row of B adds up to 1,"),
        (",A,B,D\nA,0.9,0.1,0", "B has a column but no row"),
        (",D,A,B\nA,0,0.9,0.1\nB,0.1,0.1,0.8", "must come last"),
        (",A,B\nA,0.9,0.1\nB,0.2,0.8", "its row leaves it"),
        (",A,B,D\nA,-0.1,0.1,0\nB,0.1,-0.2,0.1", "not its generator"),
        (",A,B,D\nA,0.1,0.9,0\nB,0.9,0.1,0", "no logarithm"),
    ],
)
def test_bad_matrices(tmp_path, text, message):
    (tmp_path / "m.csv").write_text(f"from/to{text}")
    with pytest.raises(esg.InputError, match=message):
        Credit.parse(credit_table(transitions={"file": "m.csv"}), Origin(tmp_path))
