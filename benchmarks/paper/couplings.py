"""The paper's first figure: two spins merged into one, against the rules of SDRG."""

import numpy as np

from mporg_hpc.analysis.plots.canvas import GUIDE, OKABE_ITO, panels
from mporg_hpc.rg.couplings import merged_couplings

from .study import Study, paragraphs, table

NAMES = (r"$h_\mathrm{eff}$", "$J_{i-1}$", "$J_{i+1}$")
# The dominant coupling: its label, (h_i, J_i, h_i+1), and SDRG's (h_eff, J_i-1, J_i+1).
CASES = {
    "J": ("$J_i$", lambda x: (1.0, x, 1.0), lambda x: (1 / x, 1.0, 1.0)),
    "h": ("$h_i$", lambda x: (x, 1.0, 1.0), lambda x: (1.0, 1 / x, 1.0)),
}


def compare(study: Study) -> str:
    figure, (row,) = panels(1, len(CASES))
    strengths = np.geomspace(1, 100, 41)
    rows = []
    for axes, (name, (label, bare, rule)) in zip(row, CASES.items(), strict=True):
        merged = np.abs([merged_couplings(*bare(x)) for x in strengths])
        sdrg = np.array([rule(x) for x in strengths])
        looks = zip(NAMES, OKABE_ITO, "os^", strict=False)
        for index, (coupling, color, marker) in enumerate(looks):
            look = {"color": color, "marker": marker, "markevery": (2 * index, 6)}
            axes.plot(strengths, merged[:, index], label=coupling, **look)
        axes.plot(strengths, sdrg, **GUIDE)[0].set_label("SDRG")
        axes.set(xscale="log", yscale="log", xlabel=label, ylabel="effective coupling")
        axes.legend()
        for index in (20, 40):
            ratios = merged[index] / sdrg[index]
            rows.append([f"{name}_i = {strengths[index]:g}", *(f"{r:.4f}" for r in ratios)])
    return paragraphs(
        study.figure("couplings", figure),
        "Each effective coupling over SDRG's, all other bare couplings being 1:",
        table(["dominant coupling", "h_eff", "J_i-1", "J_i+1"], rows),
    )
