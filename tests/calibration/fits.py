"""Models, quote files and the command, for the tests of calibration."""

import json

import numpy as np
import QuantLib as ql
from heston_cases import heston_model
from support import esg, write_toml

from esg.models import prices
from esg.models.model import Model

CURVE = {"flat": 0.03}
G2 = {"model": "g2++", "a": 0.6, "b": 0.04, "sigma_x": 0.012, "sigma_y": 0.009, "rho": -0.8}
POOR_G2 = {"model": "g2++", "a": 0.1, "b": 0.1, "sigma_x": 0.03, "sigma_y": 0.03, "rho": 0.5}
HULL_WHITE = {"model": "hull-white", "curve": CURVE, "a": 0.05, "sigma_r": 0.012}
HESTON = {"v0": 0.03, "kappa": 1.5, "theta": 0.05, "sigma": 0.6, "rho": -0.7}
POOR_HESTON = {"v0": 0.3, "kappa": 0.1, "theta": 0.3, "sigma": 0.05, "rho": 0.5}


def calibrate(folder, tables, *flags):
    """The JSON, the model that was written, and the warnings."""
    source = write_toml(folder / "model.toml", tables)
    result = esg("calibrate", source, "--out", folder / "new.toml", "--json", *flags)
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout), Model.read(folder / "new.toml"), result.stderr


def write_rows(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return path


def swaption_file(folder, keys, strikes=(0.03,)):
    rates, rows = Model.parse({"nominal": keys | {"curve": CURVE}}).nominal, []
    for expiry in (1, 3, 10, 20):
        for tenor in (1, 5, 20):
            for k in strikes:
                price = prices.swaption(rates, "payer", expiry, tenor, k)
                price = float(price) / rates.curve.annuity(expiry, tenor)
                normal = ql.bachelierBlackFormulaImpliedVol(ql.Option.Call, k, 0.03, expiry, price)
                rows.append((expiry, tenor, k, normal))
    return write_rows(folder / "swaptions.csv", "expiry,tenor,strike,volatility", rows)


def option_file(folder, tables, name="equity", times=(0.5, 2, 10), strikes=(70, 90, 110, 140)):
    model, rows = Model.parse(tables), []
    for t in times:
        levels = (1 + np.array(strikes)) ** t if name == "cpi" else strikes
        puts = prices.approximate_european(model, name, "put", levels, t)
        rows += [(t, k, put) for k, put in zip(strikes, puts, strict=True)]
    path = write_rows(folder / "options.csv", "maturity,strike,put", rows)
    return ("--inflation-options", path) if name == "cpi" else ("--options", f"{name}={path}")


def hybrid(keys, correlation):
    pairs = {"pairs": [["equity", "nominal.r", correlation]]}
    return heston_model(**keys) | {"nominal": HULL_WHITE, "correlation": pairs}
