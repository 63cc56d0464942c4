"""Estimates of counts and volumes, with their confidence sequences."""
