"""Value the maturity guarantee of lifelib's savings model on a scenario set.

    pip install lifelib modelx
    python docs/lifelib_savings.py SET ASSET

The set needs outputs_per_year = 12, and at least 10 years.
"""

import sys
from pathlib import Path

import lifelib
import modelx
import numpy as np
import pandas as pd

import esg


def deflated_guarantees(folder: str | Path, asset: str) -> pd.DataFrame:
    """The deflated cost of the guarantee: a row for each premium, a column for each scenario."""
    scenarios = esg.open_set(folder)
    if len(scenarios.times) < 121 or not np.isclose(scenarios.times[120], 10):
        raise esg.InputError("lifelib needs outputs_per_year = 12, for at least 10 years")
    index, deflator = scenarios.to_numpy(f"{asset}_total_return"), scenarios.to_numpy("deflator")
    # lifelib asks for the month after maturity too, when no policy is left.
    returns = np.pad(index[:, 1:] / index[:, :-1] - 1, ((0, 0), (0, 1)))
    numbers = pd.RangeIndex(1, len(index) + 1, name="scen_id")

    library = Path(lifelib.__file__).parent / "libraries" / "savings"
    model = modelx.read_model(library / "CashValue_ME_EX1")
    try:
        projection = model.Projection
        projection.model_point_table = projection.model_point_moneyness
        projection.scen_index[()] = numbers
        projection.inv_return_table[()] = (
            pd.DataFrame(returns, numbers).rename_axis(columns="t").stack()
        )
        # Its own present values use one fixed curve, which is wrong when rates are random.
        costs = sum(
            projection.claims_over_av(t, "MATURITY").unstack("scen_id") * deflator[:, t]
            for t in range(projection.max_proj_len())
        )
        return costs.set_axis(projection.model_point_table["premium_pp"])
    finally:
        model.close()


if __name__ == "__main__":
    print(deflated_guarantees(*sys.argv[1:3]).mean(axis=1).round().to_string())
