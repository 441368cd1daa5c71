"""SimBEL's folder: a file for each index and each year's curve, with a row for each scenario."""

LINKS = "noms_liens.csv"
LINKS_HEADER = ("Fichier", "Nom", "Type", "num_index")
EQUITY, PROPERTY, INFLATION = "Action", "Immo", "Inflation"
CURVE, DEFLATOR = "yield_curve", "deflateur"
FOLDERS = {
    EQUITY: "Simulation_Indices",
    PROPERTY: "Simulation_Indices",
    INFLATION: "Simulation_Indices",
    CURVE: "Simulation_CourbeDesTaux",
    DEFLATOR: "Simulation_Deflateurs",
}
KINDS = {EQUITY: "return_index", PROPERTY: "return_index", INFLATION: "cpi", DEFLATOR: "deflator"}
TERMS = (1 / 12, 0.25, 0.5, 0.75, *range(1, 31), 40, 50)  # of annually compounded zero rates


def curve_file(first: str, year: int) -> str:
    """Only the curve of year 0 is listed, and the others' names follow from it."""
    return first.replace("dans_0_an", f"dans_{year}_an")
