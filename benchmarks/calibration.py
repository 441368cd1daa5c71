"""Calibration to real quotes beside QuantLib, and refits of known parameters.

Needs the market files in ../shared/data. Each fit runs on one core, from the same poor start.
"""

import math
import sys
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import QuantLib as ql
from harness import ROOT, table

from esg.calibration.calibrator import calibrate
from esg.calibration.choices import Choices
from esg.calibration.targets.spreads import spread_surface
from esg.calibration.targets.surfaces import read_surfaces
from esg.errors import EsgWarning
from esg.market.quotes.files import quote_files
from esg.models.model import Model
from esg.scenarios.workers import Workers

DATA = ROOT.parent / "shared" / "data"
TODAY = ql.Date(1, 1, 2020)
# QuantLib's default G2++ parameters, and the start of its own DAX test.
G2 = {"a": 0.1, "sigma_x": 0.01, "b": 0.1, "sigma_y": 0.01, "rho": -0.75}
HESTON = {"v0": 0.1, "kappa": 1.0, "theta": 0.1, "sigma": 0.5, "rho": -0.5}
HULL_WHITE = {"model": "hull-white", "a": 0.05, "sigma_r": 0.006}
LAST_QUARTER = {"a": 0.5, "sigma_x": 0.01, "b": 0.05, "sigma_y": 0.01, "rho": -0.5}
SWAPTIONS = {
    "euro 2025": ("swaptions/ore_eur_20250210", "eiopa/EIOPA_RFR_20241231_Term_Structures.xlsx"),
    "euro 2016": ("swaptions/ore_eur_20160205", "eiopa/EIOPA_RFR_20160131_Term_Structures.xlsx"),
    "euro 2024": ("currencies/ore_eur_20240610", "currencies/ore_eur_20240610_swaps.csv"),
    "dollar 2024": ("currencies/ore_usd_20240610", "currencies/ore_usd_20240610_swaps.csv"),
}


def case(tables, **files):
    model = Model.parse(tables)
    (surface,) = read_surfaces(model, quote_files(**files)).values()
    return model, surface


def swaptions(name, start=G2, whole_years=True):
    quotes, curve = SWAPTIONS[name]
    keys = {"country": "Euro"} if curve.startswith("eiopa") else {"kind": "par"}
    tables = {"nominal": {"model": "g2++", "curve": {"file": str(DATA / curve), **keys}, **start}}
    return case(tables, swaptions=DATA / f"{quotes}_atm_normal.csv", whole_years=whole_years)


def dax():
    file = str(DATA / "equity/dax_20020705_curve.csv")
    curve = {"file": file, "column": "zero_rate", "compounding": "continuous"}
    tables = {
        "nominal": {"model": "deterministic", "curve": curve},
        "assets": {"equity": {"model": "heston", "spot": 4468.17, **HESTON}},
    }
    return case(tables, options={"equity": DATA / "equity/dax_20020705_vols.csv"})


def euro_stoxx():
    tables = {
        "nominal": HULL_WHITE | {"curve": {"flat": -0.003}},
        "assets": {
            "equity": {"model": "heston", "spot": 4122.43, "dividend_yield": 0.019, **HESTON}
        },
        "correlation": {"pairs": [["equity", "nominal.r", 0.2]]},
    }
    options = {"equity": DATA / "equity/sx5e_20210624_option_prices.csv"}
    return case(
        tables, options=options, date="2021-06-24", expiries=(1, None), moneyness=(0.7, 1.3)
    )


def uk_inflation():
    def curve(name, **keys):
        return {
            "file": str(DATA / f"inflation/gbp_20100601_{name}.csv"),
            "date": "2010-06-01",
        } | keys

    tables = {
        "nominal": HULL_WHITE | {"curve": curve("nominal_zero_pct", compounding="continuous")},
        "real": HULL_WHITE | {"breakeven": curve("rpi_zc_swaps_pct")},
        "inflation": {"model": "heston", **HESTON},
        "correlation": {"pairs": [["nominal.r", "real.r", 0.7], ["inflation", "real.r", -0.1]]},
    }
    return case(tables, inflation_options=DATA / "inflation/gbp_20100601_rpi_zc_capfloor_bp.csv")


def timed(function):
    """The result, and the seconds of CPU time."""
    started = time.process_time()
    return function(), time.process_time() - started


def fit(model, surface, **keys):
    return calibrate(model, {surface.name: surface}, **keys)


def peer_fit(peer, helpers, engine):
    for helper in helpers:
        helper.setPricingEngine(engine)
    criteria = ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8)
    return timed(lambda: peer.calibrate(helpers, ql.LevenbergMarquardt(), criteria))[1]


def peer_curve(model, dates, days):
    factors = model.nominal.curve.discount([days.yearFraction(TODAY, date) for date in dates])
    return ql.YieldTermStructureHandle(ql.DiscountCurve(dates, factors.tolist(), days))


def quote(value):
    return ql.QuoteHandle(ql.SimpleQuote(float(value)))


def peer_g2(model, surface):
    """Its parameters are judged by our exact prices, so that both errors are measured alike."""
    days, year = ql.SimpleDayCounter(), ql.Period("1Y")
    curve = peer_curve(model, [TODAY + ql.Period(n, ql.Years) for n in range(80)], days)
    index = ql.IborIndex(
        "annual", year, 0, ql.EURCurrency(), ql.NullCalendar(), ql.Unadjusted, False, days, curve
    )
    error = ql.BlackCalibrationHelper.RelativePriceError
    rest = index, year, days, days, curve, error, ql.nullDouble(), 1.0, ql.Normal
    helpers = [
        ql.SwaptionHelper(ql.Period(f"{e:.0f}Y"), ql.Period(f"{t:.0f}Y"), quote(v), *rest)
        for e, t, v in zip(surface.expiry, surface.tenor, surface.volatility, strict=True)
    ]
    peer = ql.G2(curve, *G2.values())
    seconds = peer_fit(peer, helpers, ql.G2SwaptionEngine(peer, 6, 16))
    found = replace(
        model, nominal=model.nominal.replace(**dict(zip(G2, peer.params(), strict=True)))
    )
    return surface.rms(surface.model_values(found) - surface.volatility), seconds


def peer_heston(model, surface):
    days, spot = ql.Actual365Fixed(), model.assets["equity"].spot
    counts = np.round(surface.expiry * 365).astype(int).tolist()
    curve = peer_curve(model, [TODAY + n for n in sorted({0, *counts})], days)
    none = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.0, days))
    error = ql.BlackCalibrationHelper.ImpliedVolError
    helpers = [
        ql.HestonModelHelper(
            ql.Period(n, ql.Days), ql.NullCalendar(), spot, k, quote(v), curve, none, error
        )
        for n, k, v in zip(counts, surface.strike, surface.volatility, strict=True)
    ]
    peer = ql.HestonModel(ql.HestonProcess(curve, none, quote(spot), *HESTON.values()))
    seconds = peer_fit(peer, helpers, ql.AnalyticHestonEngine(peer, 64))
    return surface.rms(np.array([helper.calibrationError() for helper in helpers])), seconds


def beside_quantlib(cases):
    rows = []
    for name, (model, surface) in cases.items():
        result, seconds = timed(lambda model=model, surface=surface: fit(model, surface))
        rms, peer_seconds = (peer_g2 if surface.name == "nominal" else peer_heston)(model, surface)
        show = surface.scale.show
        errors = show(result[surface.name].rms), show(result[surface.name].best_rms), show(rms)
        times = f"{seconds:.2f} s", f"{peer_seconds:.2f} s", f"{seconds / peer_seconds:.2g}"
        rows.append([name, len(surface), *errors, *times])
    header = ["Fit", "Quotes", "RMS error", "Unrestrained", "QuantLib", "Time", "QuantLib", "Ratio"]
    table(header, rows)


def restraint():
    rows = []
    for name in SWAPTIONS:
        for whole_years in (True, False):
            model, surface = swaptions(name, LAST_QUARTER, whole_years)
            rows.append([name, "whole years" if whole_years else "all"])
            for unrestrained in (True, False):
                result = fit(model, surface, choices=Choices(unrestrained=unrestrained))
                rates = result.model.nominal
                values = f"{rates.a:.2f}, {rates.sigma_x:.4f}, {rates.rho:.2f}"
                rows[-1] += [values, f"{result['nominal'].rms * 1e4:.2f}"]
    header = ["Best fit: a, σ_x, ρ", "RMS (bp)", "Default: a, σ_x, ρ", "RMS (bp)"]
    table(["Quotes", "Expiries", *header], rows)


def with_correlated_rates(cases):
    rows = []
    for name, (model, surface) in cases.items():
        result, seconds = timed(lambda model=model, surface=surface: fit(model, surface))
        found = result[surface.name]
        check = replace(found, simulated=surface.simulate(result.model, 100_000, Workers()))
        errors = found.rms, check.simulation()["rms"], check.simulation()["standard_error"]
        rows.append([name, len(surface), *map(found.scale.show, errors), f"{seconds:.1f} s"])
    table(["Fit", "Quotes", "RMS error", "Simulated", "Standard error", "Time"], rows)


def exchange_rate():
    """Both rates are Hull-White, fitted to their swaptions, and correlated at 0.5."""
    folder, rows = DATA / "currencies", []
    euro, dollar = (
        HULL_WHITE | {"curve": {"file": str(folder / f"ore_{x}_20240610_swaps.csv"), "kind": "par"}}
        for x in ("eur", "usd")
    )
    files = {x: folder / f"ore_{x.lower()}_20240610_atm_normal.csv" for x in ("EUR", "USD")}
    smile = {"v0": 0.01, "kappa": 1.0, "theta": 0.01, "sigma": 0.2, "rho": 0.0}
    for name, keys, pair in (
        ("black-scholes", {"volatility": 0.1}, None),
        ("heston", smile, None),
        ("heston", smile, "EURUSD"),
    ):
        economy = {"nominal": dollar, "fx": {"model": name, "spot": 1 / 1.0904, **keys}}
        tables = {"currency": "EUR", "nominal": euro, "economies": {"USD": economy}}
        pairs = [["nominal.r", "USD.nominal.r", 0.5]]
        model = Model.parse(tables | {"correlation": {"pairs": pairs}})
        quotes = quote_files(files, {"USD.fx": folder / "ore_eurusd_20240610_vols.csv"}, pair=pair)
        found = calibrate(model, read_surfaces(model, quotes))["USD.fx"]
        long = (found.surface.delta == 0) & (found.surface.expiry >= 1)
        errors = found.rms, found.surface.rms(found.errors, long), np.abs(found.errors[long]).max()
        used = "by delta" if pair else "at the money"
        rows.append([name, f"{len(found.surface)} {used}", *(f"{x * 100:.2f}" for x in errors)])
    table(["Model", "Quotes", "RMS error", "At the money, 1 to 10 years", "Worst of those"], rows)


def credit():
    clock, rows = {"start": 1.5, "kappa": 0.2, "theta": 2.5, "sigma": 0.8}, []
    (file,) = quote_files(spreads=DATA / "credit/eiopa_20251231_average_spreads.csv").values()
    for name, matrix in (("S&P", "sp_1981_2016_one_year"), ("Jarrow, Lando, Turnbull", "jlt_1997")):
        transitions = {"file": str(DATA / f"credit/{matrix}.csv")}
        own = {"model": "jlt", "transitions": transitions, "recovery": 0.4, **clock}
        model = Model.parse({"nominal": HULL_WHITE | {"curve": {"flat": 0.03}}, "credit": own})
        surface = spread_surface(file, model)
        found = fit(model, surface)["credit"]
        errors = found.rms, *surface.rms_by_rating(found.errors).values()
        rows.append([name, *(f"{x * 1e4:.1f}" for x in errors)])
    table(["Matrix", "All", *surface.ratings], rows)


def approximation():
    """Simulated less approximate volatility of 15-year options struck at 70, 100 and 130."""
    rates = {"model": "hull-white", "a": 0.05, "sigma_r": 0.012, "curve": {"flat": 0.03}}
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "contracts.csv"
        path.write_text("maturity,strike,vol\n15,70,0.2\n15,100,0.2\n15,130,0.2")
        for values in ((0.04, 1.2, 0.05, 0.5, -0.6), (0.04, 0.5, 0.04, 1.0, -0.9)):
            asset = {"model": "heston", "spot": 100, "dividend_yield": 0.02}
            asset |= dict(zip(HESTON, values, strict=True))
            for index, variance in ((-0.3, 0), (0.3, -0.3)):
                pairs = [["e", "nominal.r", index], ["e.variance", "nominal.r", variance]]
                tables = {"nominal": rates, "assets": {"e": asset}, "correlation": {"pairs": pairs}}
                model, surface = case(tables, options={"e": path})
                found = surface.simulate(model, 200_000, Workers())
                gap = np.abs(found.volatility - surface.model_values(model)).max()
                figures = f"{gap * 100:.2f}", f"{found.standard_error.max() * 100:.2f}"
                rows.append([", ".join(map(str, values)), index, variance, *figures])
    header = ["v0, κ, θ, σ, ρ", "Index with r", "Variance with r", "Worst error", "Standard error"]
    table(header, rows)


def refits(rates, equity):
    """Ten sets of parameters each, drawn evenly in the log between the ends given."""
    random, rows = np.random.default_rng(1), []
    hull_white = {"a": (0.02, 1), "sigma_r": (0.002, 0.015)}
    ranges = {
        "hull-white": hull_white,
        "hull-white-2f": hull_white | {"b": (0.02, 0.5), "sigma_u": (0.0002, 0.003)},
        "g2++": {
            "a": (0.05, 2),
            "b": (0.005, 0.3),
            "sigma_x": (0.002, 0.02),
            "sigma_y": (0.002, 0.015),
        },
        "heston": {"v0": (0.01, 0.2), "kappa": (0.1, 8), "theta": (0.01, 0.2), "sigma": (0.1, 1.5)},
    }
    for name, ends in ranges.items():
        (model, surface), worst = equity if name == "heston" else rates, 0.0

        def draw(model=model, name=name, ends=ends):
            keys = {key: math.exp(random.uniform(*np.log(pair))) for key, pair in ends.items()}
            keys |= {} if name == "hull-white" else {"rho": random.uniform(-0.95, 0.5)}
            if name == "heston":
                return replace(model, assets={"equity": model.assets["equity"].replace(**keys)})
            return Model.parse({"nominal": {"model": name, "curve": model.nominal.curve, **keys}})

        for _ in range(10):
            made = replace(surface, volatility=surface.model_values(draw()))
            worst = max(worst, fit(draw(), made)[surface.name].rms)
        scale = surface.scale
        rows.append([name, f"{worst * scale.factor:.1g} {scale.unit}"])
    table(["Model", "Worst RMS error of ten refits"], rows)


def main():
    if not DATA.is_dir():
        sys.exit("This benchmark needs the market files in ../shared/data.")
    warnings.simplefilter("ignore", EsgWarning)
    ql.Settings.instance().evaluationDate = TODAY
    cases = {
        "G2++, euro swaptions of 2025-02-10": swaptions("euro 2025"),
        "G2++, euro swaptions of 2016-02-05": swaptions("euro 2016"),
        "Heston, DAX of 2002-07-05": dax(),
    }
    beside_quantlib(cases)
    restraint()
    with_correlated_rates(
        {
            "Heston, Euro Stoxx 50 of 2021-06-24": euro_stoxx(),
            "Heston, UK RPI of 2010-06-01": uk_inflation(),
        }
    )
    exchange_rate()
    credit()
    _, rates, equity = cases.values()
    refits(rates, equity)
    approximation()


if __name__ == "__main__":
    main()
