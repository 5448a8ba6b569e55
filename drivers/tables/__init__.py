"""Tables as people save them.

`delimited`, `layout`, `numbers` and `times` know only cells, and serve any table. `headings`, `columns` and
`conventions` know what the columns of a recording mean, and `reader` turns those into blocks.
"""
