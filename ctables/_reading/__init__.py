"""The steps of `read_table`.

`source` opens a file, and `formats` reads those that declare what they are. Any other becomes a `Grid` of
strings. `wide` reads it as a table, `lists` as a list, and `guess` says which it is. `fields` converts the
cells for both, and streams a large file past its first rows. `account` then reports all that was not used.

A fault is a ValueError whose message has no file name. It names no option as a way out: a `Refusal` carries
those, and `advice` tries them first. Messages spell options through `option`.
"""
