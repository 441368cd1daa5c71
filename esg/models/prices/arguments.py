"""What `help()` says of the arguments that the public pricing functions share."""

from esg.options.keywords import public

pricing_function = public(
    arguments={
        "expiry": "The years until the option expires.",
        "forward": "The forward price or rate.",
        "kind": '"call" or "put". For a swaption, "payer" or "receiver".',
        "maturity": "The years until the contract pays.",
        "model": "The model, as `esg.read_model` returns it.",
        "price": "The option's undiscounted value.",
        "rates": "A rate model, such as `model.nominal`.",
        "shift": "What is added to the forward and the strike, for a shifted log-normal forward.",
        "strike": "The strike, as a price or as a decimal rate.",
        "tenor": "The length of the swap in whole years. It pays once a year.",
        "time": "The years until the option expires.",
        "underlying": 'An asset\'s name, or "cpi", "USD.cpi" or "USD.fx".',
        "volatility": "The volatility, as a decimal a year.",
    }
)
