"""Tables as people save them.

`opening.find_sheets` gives the cells of any table, from `delimited` text or a `workbook`, under the headings that
`layout` finds. `series.read_series` turns those into `times` and `numbers`, and `joining` makes one series of several.
`headings` knows what the columns of a recording mean, by a `vocabulary` and their `phase_marks`. `choice` picks among
them, `conventions` settles their units and `wiring` by `physics`, and `reader` turns them into blocks.
"""
