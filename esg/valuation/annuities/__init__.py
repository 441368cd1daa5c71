"""Variable annuities and guaranteed annuity options."""
