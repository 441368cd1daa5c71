"""The schemes, one a file, and which of them steps which component."""

from esg.errors import within
from esg.models.component import Component
from esg.models.credit import Credit
from esg.models.heston import Heston
from esg.models.index import BlackScholes, IndexModel
from esg.models.rates import GaussianRates, RateModel
from esg.registry import Registry
from esg.scenarios.engine.stepper import STEPPERS, Period, Stepper, make_stepper
from esg.scenarios.run import Run
from esg.scenarios.schemes.gaussian_rates import EulerRates, ExactRates
from esg.scenarios.schemes.heston import NEGLIGIBLE_SIGMA, HestonScheme
from esg.scenarios.schemes.lognormal import Lognormal
from esg.scenarios.schemes.zero_vol_of_vol import ZeroVolOfVol

SCHEMES: Registry[type[HestonScheme]] = Registry(
    "scheme",
    {
        "qe": f"{__name__}.qe_options:Qe",
        "qe-m": f"{__name__}.qe_options:QeMartingale",
        "adapted-nci": f"{__name__}.adapted_nci:AdaptedNci",
        "nci": f"{__name__}.nci:Nci",
        "tg": f"{__name__}.tg:Tg",
        "tg-m": f"{__name__}.tg:TgMartingale",
        "euler": f"{__name__}.euler:Euler",
        "ijk": f"{__name__}.ijk:Ijk",
        "marsaglia": f"{__name__}.marsaglia:Marsaglia",
        "gamma-expansion": f"{__name__}.gamma_expansion:GammaExpansion",
        "direct-inversion": f"{__name__}.direct_inversion:DirectInversion",
        "poisson-gamma": f"{__name__}.poisson_gamma:PoissonGamma",
        "broadie-kaya": f"{__name__}.broadie_kaya:BroadieKaya",
    },
)


def check_scheme(run: Run) -> None:
    """A misspelt scheme or option is an error even where no component would use it."""
    scheme = SCHEMES[run.scheme]
    with within(f"scheme_options of {run.scheme}"):
        scheme.Options.parse(run.scheme_options)


def steppers_of(component: Component, period: Period) -> dict[str, Stepper]:
    """Its own under "", and under other names those that are laid over it."""
    if isinstance(component, RateModel) and not component.factors():
        return {}  # certain rates have no state to move
    steppers = {"": make_stepper(component, period)}
    if isinstance(component, IndexModel) and component.jumps:
        from esg.scenarios.schemes.jumps import JumpStepper

        steppers["jumps"] = JumpStepper(component.jumps, period)
    return steppers


def _rates(component: GaussianRates, period: Period) -> Stepper:
    return {"exact": ExactRates, "euler": EulerRates}[period.run.rate_scheme](component, period)


def _heston(component: Heston, period: Period) -> Stepper:
    if component.at(period.inside).sigma <= NEGLIGIBLE_SIGMA:
        return ZeroVolOfVol(component, period)
    scheme = SCHEMES[period.run.scheme](component, period)
    scheme.check_step()
    return scheme


def _credit(component: Credit, period: Period) -> Stepper:
    from esg.scenarios.schemes.credit_clock import CreditClock

    return CreditClock(component, period)


STEPPERS.update({GaussianRates: _rates, BlackScholes: Lognormal, Heston: _heston, Credit: _credit})
