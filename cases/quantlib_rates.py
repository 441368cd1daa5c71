"""A flat curve of 3% and annual swaptions in QuantLib, without calendars."""

import math

import QuantLib as ql

TODAY = ql.Date(1, 1, 2020)


def quantlib_curve():
    ql.Settings.instance().evaluationDate = TODAY
    curve = ql.FlatForward(TODAY, math.log(1.03), ql.SimpleDayCounter())
    return ql.YieldTermStructureHandle(curve)


def quantlib_payer(engine, expiry, tenor, strike):
    calendar, days, year = ql.NullCalendar(), ql.SimpleDayCounter(), ql.Period("1Y")
    index = ql.IborIndex(
        "annual", year, 0, ql.EURCurrency(), calendar, ql.Unadjusted, False, days, quantlib_curve()
    )
    dates = ql.Schedule([TODAY + ql.Period(expiry + i, ql.Years) for i in range(tenor + 1)])
    swap = ql.VanillaSwap(ql.Swap.Payer, 1, dates, strike, days, dates, index, 0, days)
    option = ql.Swaption(swap, ql.EuropeanExercise(dates[0]))
    option.setPricingEngine(engine)
    return option.NPV()
