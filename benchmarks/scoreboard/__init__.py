"""What the analyst is told on each public data set, beside a plain method.

Each module with a ``SETS`` table adds its rows. A set is one that the product was *designed* with,
or one that it is only *checked* on.
"""
