"""The steps of `read_table`: bytes to a grid of strings, its layout, its totals and its numbers.

A fault is a ValueError whose message has no file name. Messages name options through `option`.
"""
