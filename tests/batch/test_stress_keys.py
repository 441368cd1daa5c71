"""What a stress starts from, and what it holds."""

import json

import numpy as np
import pytest
from examples import HULL_WHITE, rates_model
from support import esg, write_toml
from worlds import credit_table, two_economies

from esg import EsgWarning, InputError
from esg.batch.stresses import Stress
from esg.models.model import Model

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")


def stressed(tables, **keys):
    return Stress.parse({"name": "s", **keys}).apply(Model.parse(tables))


def two_indices(rho, pair=0.2, **flags):
    heston = {"model": "heston", "v0": 0.04, "theta": 0.04, "kappa": 1.5, "sigma": 0.4, "rho": rho}
    pairs = [["equity", "world", 0.9], ["equity", "nominal.r", pair]]
    assets = {"equity": heston, "world": heston}
    return rates_model(HULL_WHITE) | {"assets": assets, "correlation": {"pairs": pairs, **flags}}


@pytest.mark.parametrize("flag", ["repair", "complete"])
@pytest.mark.parametrize(("before", "after"), [(-0.8, -0.2), (-0.2, -0.8)])
def test_a_stress_is_the_model_file_edited(flag, before, after):
    skew = {"assets.equity.rho": after, "assets.world.rho": after}
    stored = Model.parse(two_indices(before, **{flag: True})).tables()  # as in a manifest
    assert stressed(stored, set=skew) == Model.parse(two_indices(after, **{flag: True}))


def test_one_pair_leaves_the_others():
    model = stressed(two_indices(-0.8, repair=True), pairs=[["nominal.r", "equity", 0.3]])
    assert model == Model.parse(two_indices(-0.8, 0.3, repair=True))
    with pytest.warns(EsgWarning, match="drops equity with world; .* key pairs"):
        stressed(two_indices(-0.2), set={"correlation.pairs": [["equity", "nominal.r", 0.3]]})


@pytest.mark.parametrize("real", [{"breakeven": {"flat": 0.02}}, {"curve": {"flat": 0.01 / 1.02}}])
def test_one_market_gives_one_answer_however_it_is_written(tmp_path, real):
    certain = {"model": "deterministic"}
    tables = rates_model(certain, {"flat": 0.03}) | {"real": certain | real}
    tables["inflation"] = {"model": "black-scholes", "volatility": 0}
    write_toml(tmp_path / "model.toml", tables)
    write_toml(tmp_path / "run.toml", {"model": "model.toml", "scenarios": 4, "years": 30})
    annuity = {"name": "annuity", "type": "indexed-benefit", "benefit": [100] * 30}
    write_toml(tmp_path / "book.toml", {"products": [annuity]})
    stresses = [{"name": hold, "curve": -0.01, "hold": hold} for hold in ("real", "breakeven")]
    job = {"run": "run.toml", "book": "book.toml", "out": "out", "steps": ["value"]}
    result = esg("batch", write_toml(tmp_path / "job.toml", job | {"stresses": stresses}), "--json")
    changes = [case["total"]["change"] for case in json.loads(result.stdout)["cases"][1:]]
    today = (100 * (1.02 / 1.03) ** np.arange(1, 31)).sum()
    assert changes == pytest.approx([0, 3000 - today], abs=1e-8)
    assert "hold" not in result.stderr
    write_toml(tmp_path / "job.toml", job | {"stresses": [{"name": "down", "curve": -0.01}]})
    assert 'hold = "breakeven" or hold = "real"' in esg("batch", tmp_path / "job.toml").stderr


def test_foreign_curves_and_exchange_rates():
    base = Model.parse(two_economies())
    model = stressed(two_economies(), curves={"USD": 0.01}, fx={"USD": -0.25}, fx_volatility=2)
    old, new = base.economies["USD"], model.economies["USD"]
    assert new.nominal.curve.zero_rate(7) == pytest.approx(old.nominal.curve.zero_rate(7) + 0.01)
    assert (new.fx.spot, new.fx.volatility) == (0.75 * old.fx.spot, 2 * old.fx.volatility)
    assert (model.nominal, model.assets) == (base.nominal, base.assets)
    with pytest.raises(InputError, match="unknown currency 'GBP'"):
        stressed(two_economies(), fx={"GBP": 0.1})


def test_spreads_move_by_what_is_asked():
    tables = rates_model() | {"credit": credit_table()}
    base, model = Model.parse(tables), stressed(tables, spreads=0.01)

    def yields(one):
        return (one.nominal.curve.discount(5) * one.credit.discounts(5)) ** -0.2

    np.testing.assert_allclose(yields(model) - yields(base), 0.01, atol=1e-6)
    with pytest.raises(InputError, match="no default rate moves the 5-year spread"):
        stressed(tables, spreads=-0.05)


def test_stresses_keep_the_paths_of_a_balanced_base(tmp_path):
    write_toml(tmp_path / "model.toml", rates_model(HULL_WHITE))
    write_toml(
        tmp_path / "run.toml", {"model": "model.toml", "scenarios": 40, "years": 3, "pool": 8}
    )
    job = {"run": "run.toml", "out": "out", "steps": ["generate"]}
    job["stresses"] = [{"name": "wild", "set": {"nominal.a": 1.0}, "rate_volatility": 4}]
    for status in ("done", "kept"):
        result = esg("batch", write_toml(tmp_path / "job.toml", job), "--json")
        assert [case["steps"] for case in json.loads(result.stdout)["cases"]] == [
            {"generate": status}
        ] * 2
    esg("generate", tmp_path / "run.toml", "--out", tmp_path / "alone" / "set")
    base, wild, alone = (
        json.loads((tmp_path / name / "set" / "_manifest.json").read_text())["paths"]
        for name in ("out/base", "out/wild", "alone")
    )
    assert base == wild == alone
