"""The list of commands and exit statuses. It imports nothing, so that `foldline --help` need not."""

COMPLETE, FAILED, BAD_INPUT, INCOMPLETE, INTERRUPTED = 0, 1, 2, 3, 130
#: Each command's module, and what it does.
COMMANDS = {
    "explore": ("explore", "find every branch and special point as a parameter varies"),
    "chart": ("chart", "colour a plane of two parameters by the period or the exponent of what the start reaches"),
    "serve": ("serve", "explore by eye, in the browser, with sliders and a linked portrait"),
    "show": ("explore", "print the table of a stored diagram or chart"),
    "catalog": ("inspect", "list the built-in models, or describe one"),
    "equilibria": ("inspect", "list the equilibria, or a map's fixed points, with their types"),
    "formulas": ("formulas", "derive equilibria, stability conditions, thresholds and R0 as formulas"),
    "simulate": ("dynamics", "run a model in time; write the series, its impulses and a figure"),
    "portrait": ("dynamics", "draw the phase portrait"),
    "map": ("dynamics", "draw the graph of a one-dimensional map or return map"),
    "attractors": ("behaviour", "list the attractors at fixed parameters, with their Lyapunov spectra"),
    "basins": ("behaviour", "find which attractor each start in a box reaches"),
    "dulac": ("behaviour", "check exactly that a Dulac function rules out closed orbits"),
    "lyapunov": ("behaviour", "check exactly that a Lyapunov function shows global stability"),
    "observe": ("observe", "locate an expression's zeros, extrema and stable optima"),
    "sensitivities": ("observe", "differentiate solutions or a threshold exactly"),
    "convert": ("models", "write an XPPAUT, SBML or catalog model as a Foldline model file"),
    "new": ("models", "write a commented model file to start from"),
    "export": ("results", "write a stored result as CSV, JSON, GraphML, LaTeX and HTML"),
    "plot": ("results", "draw a stored diagram or chart"),
    "sweep": ("sweep", "explore a model for each row of a grid, a random sample or a CSV file"),
    "reproduce": ("reproduce", "recompute a paper's numbers and figures, and write a report"),
}
