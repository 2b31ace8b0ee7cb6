"""One module for each file layout.

A table layout has `read(table, collector)`, which gives the layout's name once it has read the
file, or None, with the collector untouched, if the file is not its own. A JSON layout has
`claims(record)` and `read_record(record, collector)`, and a `NAME`.
"""
