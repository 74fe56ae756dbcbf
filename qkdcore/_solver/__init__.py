"""Convex solvers for min Σ D(GρGᵀ ‖ Z(GρGᵀ)) over blocks under linear constraints.

Nothing here knows of detectors, and nothing here is trusted: the checker proves the results again.
"""
