"""Exact counts and volumes: one module for each way to count, and the choice among them."""
