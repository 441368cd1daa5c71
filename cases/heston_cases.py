"""The Heston cases of the papers, with independent prices."""

# Andersen (2007), table 1, and Singor (2009), table 1: years and parameters. The rate is 0.
HESTON_CASES = {
    "I": (10, {"v0": 0.04, "kappa": 0.5, "theta": 0.04, "sigma": 1.0, "rho": -0.9}),
    "II": (15, {"v0": 0.04, "kappa": 0.3, "theta": 0.04, "sigma": 0.9, "rho": -0.5}),
    "III": (5, {"v0": 0.09, "kappa": 1.0, "theta": 0.09, "sigma": 1.0, "rho": -0.3}),
    "IV": (1, {"v0": 0.02, "kappa": 6.2, "theta": 0.02, "sigma": 0.6, "rho": -0.7}),
}
# Calls by strike at spot 100, from QuantLib 1.44's analytic engine.
HESTON_CALLS = {
    "I": {60: 44.3299751, 70: 35.8497697, 100: 13.0846701, 140: 0.295774436},
    "II": {60: 45.286864, 70: 37.1696647, 100: 16.6492229, 140: 5.13819049},
    "III": {60: 45.996854, 70: 38.7720441, 100: 21.7952877, 140: 9.98306782},
    "IV": {60: 40.050233, 70: 30.2056738, 100: 5.27740879, 140: 0.000994543071},
}


def heston_model(rate=0.0, **keys):
    """The tables of a model with one Heston asset, `equity`, at spot 100."""
    curve = {"flat": rate, "compounding": "continuous"}
    return {
        "nominal": {"model": "deterministic", "curve": curve},
        "assets": {"equity": {"model": "heston", "spot": 100, **keys}},
    }
