"""Reproduce the tables and figures of C. Chatelain, "Improved Matrix Product Operator
Renormalization Group: application to the N-color random Ashkin-Teller chain".

    __main__    runs the jobs of jobs/paper/, then writes the report
    scales.toml how far each scale cuts those jobs down
    ising       the three tables (printed.csv holds the paper's), and the energy flow
    couplings   the first figure
    colors      the Ashkin-Teller chains: run times, Binder cumulants, phase diagrams
    drift       the paper's open question
"""
