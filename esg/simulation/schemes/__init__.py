"""The schemes by their names in a run file, and which of them steps which component.

A stepper moves one component of a model through time. A run's `scheme` chooses the stepper of its
Heston indices, and its `rate_scheme` that of its Gaussian rates.
"""

from esg.errors import within
from esg.models.component import Component
from esg.models.credit.jlt import Credit
from esg.models.indices.base import BlackScholes
from esg.models.indices.heston import Heston
from esg.models.rates.base import GaussianRates
from esg.models.rates.cheyette import Cheyette
from esg.models.square_root import NEGLIGIBLE_SIGMA
from esg.registry import Registry
from esg.scenarios.run import Run
from esg.simulation.engine.stepper import STEPPERS, Period, Stepper, make_stepper
from esg.simulation.schemes.gaussian_rates import EulerRates, ExactRates
from esg.simulation.schemes.heston.base import HestonScheme, HestonStepper
from esg.simulation.schemes.heston.scaled import ScaledIndex
from esg.simulation.schemes.heston.zero_vol_of_vol import ZeroVolOfVol
from esg.simulation.schemes.lognormal import Lognormal

SCHEMES: Registry[type[HestonScheme]] = Registry(
    "scheme",
    {
        "qe": f"{__name__}.heston.qe_options:Qe",
        "qe-m": f"{__name__}.heston.qe_options:QeMartingale",
        "adapted-nci": f"{__name__}.heston.adapted_nci:AdaptedNci",
        "nci": f"{__name__}.heston.nci:Nci",
        "tg": f"{__name__}.heston.tg:Tg",
        "tg-m": f"{__name__}.heston.tg:TgMartingale",
        "euler": f"{__name__}.heston.euler:Euler",
        "ijk": f"{__name__}.heston.ijk:Ijk",
        "marsaglia": f"{__name__}.heston.exact.marsaglia:Marsaglia",
        "gamma-expansion": f"{__name__}.heston.exact.gamma_expansion:GammaExpansion",
        "direct-inversion": f"{__name__}.heston.exact.direct_inversion:DirectInversion",
        "poisson-gamma": f"{__name__}.heston.exact.gamma_expansion:PoissonGamma",
        "broadie-kaya": f"{__name__}.heston.exact.broadie_kaya:BroadieKaya",
        "gamma-variance": f"{__name__}.heston.rejected.variance:GammaVariance",
        "interpolated-nci": f"{__name__}.heston.rejected.variance:InterpolatedNci",
        "gamma-integral": f"{__name__}.heston.rejected.integral:GammaIntegral",
        "lognormal-integral": f"{__name__}.heston.rejected.integral:LognormalIntegral",
    },
    newer=("gamma-variance", "interpolated-nci", "gamma-integral", "lognormal-integral"),
)


def check_scheme(run: Run) -> None:
    """Refuse a misspelt scheme or option, even where no component would use it."""
    scheme = SCHEMES[run.scheme]
    with within(f"scheme_options of {run.scheme}"):
        scheme.Options.parse(run.scheme_options)


def steppers_of(component: Component, period: Period) -> dict[str, Stepper]:
    """Return a component's own stepper under "", and those that are laid over it by name."""
    if not component.has_state():
        return {}  # certain rates have no state to move
    steppers = {"": make_stepper(component, period)}
    if jumps := component.jump_process():
        from esg.simulation.schemes.jumps import JumpStepper

        steppers["jumps"] = JumpStepper(jumps, period)
    return steppers


def _rates(component: GaussianRates, period: Period) -> Stepper:
    return {"exact": ExactRates, "euler": EulerRates}[period.run.rate_scheme](component, period)


def _cheyette(component: Cheyette, period: Period) -> Stepper:
    from esg.simulation.schemes.cheyette import CheyetteRates

    return CheyetteRates(component, period)


def _heston(component: Heston, period: Period) -> HestonStepper:
    """Return the run's scheme, or the exact step where the variance is not random."""
    if component.scale:
        return ScaledIndex(component, period, _heston)
    variance = component.variance_process()
    if variance.at(period.inside).sigma <= NEGLIGIBLE_SIGMA and not variance.jump_intensity:
        return ZeroVolOfVol(component, period)
    if variance.is_plain:
        scheme = SCHEMES[period.run.scheme](component, period)
    else:
        from esg.simulation.schemes.heston.qe_extended import ExtendedQe

        scheme = ExtendedQe(component, period)
    scheme.check_step()
    return scheme


def _credit(component: Credit, period: Period) -> Stepper:
    from esg.simulation.schemes.credit_clock import CreditClock

    return CreditClock(component, period)


STEPPERS.update(
    {
        GaussianRates: _rates,
        Cheyette: _cheyette,
        BlackScholes: Lognormal,
        Heston: _heston,
        Credit: _credit,
    }
)
