"""What DNB's scenario set holds. No table has a header.

The workbook has a sheet for each table. The CSV form stacks them in the order of their numbers.

    1 to 3    the state X = (v, r, π): a row for each scenario, and a column for each year from 0
    4 to 6    simple returns of equity, and of euro-area and Dutch prices, for each year from 1
    7, 8      φ, with a row for each whole term and a column for each year from 0, and Ψ, with a
              column for each state: ln P(t, t + τ) = φ[τ, t] + Ψ[τ]·X(t)
    9 to 11   in newer issues, the same for real rates: the euro area's φ, Ψ, and the Dutch φ

A risk-neutral issue adds discount factors, with a row for each scenario.
"""

from esg.scenarios.variables import Variable

NAME = "dnb"
PARAMETERS = "0_Parameters"  # which the scenarios do not need
STATES = ("1_Toestandsvariabele_1", "2_Toestandsvariabele_2", "3_Toestandsvariabele_3")
EQUITY = "4_Aandelenrendement"
PRICES_EU = "5_Prijsinflatie_EU"
PRICES_NL = "6_Prijsinflatie_NL"
RETURNS = (EQUITY, PRICES_EU, PRICES_NL)
PHI = "7_Renteparameter_phi_N"
PSI = "8_Renteparameter_Psi_N"
REAL_PHI_EU = "9_Renteparameter_phi_R_EU"
REAL_PSI = "10_Renteparameter_Psi_R"
REAL_PHI_NL = "11_Renteparameter_phi_R_NL"
REAL_TABLES = (REAL_PHI_EU, REAL_PSI, REAL_PHI_NL)
SHEETS = (PARAMETERS, *STATES, *RETURNS, PHI, PSI, *REAL_TABLES)
DISCOUNT_FACTORS = "Discontofactoren"  # our name for that block; DNB's is not known
REAL_PHI_OF = {PRICES_EU: REAL_PHI_EU, PRICES_NL: REAL_PHI_NL}

# Dutch funds index their pensions by Dutch prices, so those are `cpi`.
VARIABLES = {
    **{
        sheet: Variable("column", f"state_{letter}")
        for sheet, letter in zip(STATES, ("v", "r", "pi"), strict=True)
    },
    EQUITY: Variable("total_return", "equity"),
    PRICES_EU: Variable("column", "cpi_eu"),
    PRICES_NL: Variable("cpi"),
}


def known_sheet(name: str) -> str | None:
    """Return the sheet above that has this name, under any number and in any letter case."""

    def stem(sheet: str) -> str:
        return sheet.strip().lstrip("0123456789_").casefold()

    return next((sheet for sheet in SHEETS if stem(sheet) == stem(name)), None)
