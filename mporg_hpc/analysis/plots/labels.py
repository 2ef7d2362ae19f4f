"""The names of a summary as a paper would print them. Square brackets average over disorder."""

import re

from ...store import Point
from ..averages import order_parameters
from .canvas import literal, upright

# The value of one sample. In an array, @ stands for the index.
FORMULAS = {
    "energy": "E_0",
    "gap": r"\Delta",
    "log_gap": r"\ln \Delta",
    "twist": r"z_L",
    "cluster_moment": r"\mu",
    "entropy": r"S(@)",
    "string_order": r"O_\mathrm{string}(@)",
    "bond_energies": r"\langle H_{@} \rangle",
    "dimer_correlations": r"\langle D_i D_{i+@} \rangle_c",
    "thermal_energy": r"E / L",
    "thermal_entropy": r"S / L",
    "specific_heat": r"C / L",
    "susceptibility": r"\chi / L",
    "magnetization": r"M / L",
}
# By the start of the name. Its rest, an operator or an order, stands in for #.
FAMILIES = {
    "end_to_end_": r"\langle {#}_1 {#}_L \rangle",
    "correlation_": r"\langle {#}_i {#}_{i+@} \rangle",
    "log_correlation_": r"\ln |\langle {#}_i {#}_{i+@} \rangle|",
    "profile_": r"\langle {#}_{@} \rangle",
    "susceptibility_": r"\chi_{#} / L",
    "renyi_": r"S_{#}(@)",
}
# By the start of the name: the symbol of an array's index, what it is, and its first value.
INDICES = {
    ("correlation_", "log_corr", "typical_corr", "string_order", "dimer_"): ("r", "distance", 0),
    ("entropy", "renyi_"): (r"\ell", "sites in the block", 1),
    ("profile_",): ("i", "site", 0),
    ("bond_energies",): ("i", "bond", 0),
    ("energy_flow",): ("n", "merges", 0),
}


def index_of(name: str) -> tuple[str, str, int]:
    known = (index for starts, index in INDICES.items() if name.startswith(starts))
    return next(known, ("n", "index", 0))


def sample_formula(name: str, point: Point, index: str | None = None) -> str:
    """Without the dollar signs. `index` picks one entry of an array."""
    found = FORMULAS.get(name)
    for start, pattern in FAMILIES.items():
        if name.startswith(start) and re.fullmatch(r"[\w.]+", rest := name[len(start) :], re.ASCII):
            found = None if rest == "floor" else pattern.replace("#", upright(rest))
    if name[:-1] in order_parameters(point) and name[-1] in "24":
        found = rf"\langle {upright(name[:-1])}^{name[-1]} \rangle"
    if found is None:
        words = re.sub(r"[^A-Za-z0-9.+-]", r"\\ ", name)
        return rf"\mathrm{{{words}}}" + (f"_{{{index}}}" if index else "")
    if index and "@" not in found:
        return f"({found})_{{{index}}}"
    return found.replace("@", index or index_of(name)[0])


def formula(name: str, point: Point) -> str:
    """An entry of the summary."""
    if name.startswith("binder_") and name.removeprefix("binder_") in order_parameters(point):
        return f"$U_{{{upright(name.removeprefix('binder_'))}}}$"
    if name.startswith("typical_correlation_"):
        return rf"$\exp\,[{sample_formula(name.replace('typical', 'log', 1), point)}]$"
    if not name.isascii():
        return f"[{literal(name)}]"
    return f"$[{sample_formula(name, point)}]$"
