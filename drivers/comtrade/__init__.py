"""COMTRADE records of 1991, 1999 and 2013 (IEEE C37.111, IEC 60255-24).

`parts` finds a record's configuration and data, which `config` and `data` parse, and `clock` times the samples.
`channels` finds what they measure, `waveforms` turns them into phasors, and `reader` makes blocks of it all.
"""
