"""Draws the law 1 / (T ln^2 T) from the results of jobs/thermodynamics.toml.

python benchmarks/curie_law.py OUT.h5 FIGURE.png
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import mporg_hpc

results = mporg_hpc.load(sys.argv[1])
t = np.array(results.job["run"]["temperatures"])
chi = results.points[0]["susceptibility"]
mean, error = chi.mean(axis=0), chi.std(axis=0, ddof=1) / len(chi) ** 0.5
y, cold = (t * mean) ** -0.5, t <= 1e-2
line = np.polyval(np.polyfit(np.log(t[cold]), y[cold], 1), np.log(t[cold]))
print(f"under T = 0.01, the line holds within {abs(line / y[cold] - 1).max():.1%}")

figure = Figure(figsize=(5.5, 3.6), layout="constrained")
axes = figure.subplots()
axes.errorbar(t, y, y * error / (2 * mean), fmt="o", markersize=3, label="Algo 4")
axes.plot(t[cold], line, "k-", linewidth=1, label=r"$\chi \propto 1 / (T \ln^2 (T_0 / T))$")
axes.set(xscale="log", xlabel="temperature $T$", ylabel=r"$(T \chi / L)^{-1/2}$")
axes.legend(frameon=False)
figure.savefig(sys.argv[2], dpi=130)
