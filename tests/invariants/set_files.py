"""A case as its user receives it: columns [scenario, date], read back without any code of ours."""

import numpy as np
import pandas as pd
from examples import PUT
from invariants.set_cases import RATINGS, SCENARIOS
from support import write_toml

import esg

STAND_IN = PUT | {"type": "bermudan", "maturity": 3, "exercises_per_year": 1}


def generated(case, folder):
    """Return the folder of the case's set. A stressed one comes from a batch."""
    write_toml(folder / "model.toml", case.model())
    keys = {"model": "model.toml", **case.run()}
    if case.pool > 1 and case.seed % 2:  # pools are slow, so `balance_on` rides on half of them
        keys["balance_on"] = write_toml(folder / "book.toml", {"products": [STAND_IN]}).name
    run = write_toml(folder / "run.toml", keys)
    if case.stress == "none":
        return esg.generate(run, folder / "set", threads=1).folder
    stress = {"name": "stressed", **case.stress_keys()}
    job = {"run": "run.toml", "out": "out", "steps": ["generate"], "stresses": [stress]}
    assert esg.run_batch(write_toml(folder / "job.toml", job), threads=1).passed
    return folder / "out" / "stressed" / "set"


def of_table(table):
    scenarios = table.scenario.nunique()
    return {name: values.to_numpy().reshape(scenarios, -1) for name, values in table.items()}


def delivered(case, stored, folder):
    """Return the columns of the case's export, under our names."""
    if case.export == "parquet":
        return of_table(pd.read_parquet(stored))
    if case.export == "simbel":
        esg.export(stored, folder / "simbel", layout="simbel", threads=1)
        return _simbel(folder / "simbel")
    names, file = _variables(case), folder / f"export.{case.export}"
    esg.export(stored, file, layout=case.export, variables=names, threads=1)
    if case.export in ("prophet", "fac"):
        table = pd.read_csv(file)
        values = table.loc[:, "OS_TERM":].to_numpy(float)[:, 1:]
        values[table.MEASURE.str.endswith("_PC")] /= 100
        columns = values.reshape(SCENARIOS, len(names), -1).transpose(1, 0, 2)
    else:
        table = (
            pd.read_excel(file, engine="calamine") if case.export == "xlsx" else pd.read_csv(file)
        )
        columns = table.to_numpy(float)[:, 2:].T.reshape(len(names), SCENARIOS, -1)
    return dict(zip(names, columns, strict=True))


def _variables(case):
    run = case.run()
    bonds = [f"zcb_{term:g}" for term in run["zero_terms"]]
    rolled = [f"zcb_{term:g}" for term in (case.period, 10 - case.period, 10)]
    names = ["deflator", "cash", "cash_return", *bonds, "spot_5", "swap_3"]
    names += ["equity", "equity_total_return", "equity_return"]
    if case.inflation:
        names += ["cpi", "cpi_return", *(f"real_{name}" for name in rolled)]
    if case.currency:
        names += ["USD_fx", "USD_fx_return", "USD_cash", "USD_deflator", "stocks_total_return"]
        names += [f"USD_{name}" for name in rolled]
    if case.credit:
        for rating in RATINGS:
            names += [f"credit_{rating}_spread_5", f"credit_{rating}_return_5"]
            for term in run["credit_terms"]:
                names += [f"credit_{rating}_{kind}_{term:g}" for kind in ("zcb", "total_return")]
    return names


def _simbel(folder):
    """Its dates are whole years, and it has one currency."""

    def read(path):
        return pd.read_csv(path, sep=";", decimal=",")

    columns = {"deflator": read(folder / "Simulation_Deflateurs" / "Deflateur.csv").to_numpy()}
    names = {"ActionsGlobales": "equity", "ActionsAutres": "converted"}
    for path in (folder / "Simulation_Indices").glob("*.csv"):
        name = "cpi" if path.stem == "Inflation" else f"{names[path.stem]}_total_return"
        columns[name] = read(path).to_numpy()
    curves = [
        read(folder / "Simulation_CourbeDesTaux" / f"Courbe_Taux_dans_{year}_an_esg.csv")
        for year in range(columns["deflator"].shape[1])
    ]
    for term in (1, 2, 3, 4, 5, 9, 10):
        columns[f"zcb_{term}"] = np.transpose([(1 + x[str(term)]) ** -term for x in curves])
    return columns
