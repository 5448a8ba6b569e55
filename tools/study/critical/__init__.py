"""Picks the hours that deserve a voltage-stability study, by the method of J. A. Pérez Bastías (2019).

From a network: `case` and `profiles` make a `year`; `dispatch` runs it on the `dc` model; `indicators` filter it;
`cascade` groups what is kept, with `clustering`; `ac` judges hours; `study` does all that in turn.
From gateways: `history` reduces records to hours, and `history_study` filters and groups those.
"""
