"""The figures.

The plot `name` of a config is the function `plot_name` in one of these modules. It takes tables,
and returns the figure with the rows that it shows. `saving.draw` writes both, and the report
prints those rows below the figure's caption.
"""
