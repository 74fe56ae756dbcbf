"""The stages from a receiver and its observations to a convex problem, in floating point.

Nothing here is trusted: the checker rebuilds all of it from the scenario.
"""
