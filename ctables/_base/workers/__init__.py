"""Runs numbered tasks on threads, executors and Dask clients."""
