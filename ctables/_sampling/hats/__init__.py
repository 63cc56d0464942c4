"""Rejection under general laws: piecewise bounds on densities, and the plans that draw from them."""
