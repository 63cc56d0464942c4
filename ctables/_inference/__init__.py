"""Tests of an observed table: statistics, p-values, results and plots."""
