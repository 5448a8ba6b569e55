"""Network studies. They need the `study` extra, so this package imports nothing by itself.

network = load_network("case14")                      # tools.study.reading
flow = solve(network.without("line 2-3"))             # tools.study.powerflow
margin_mw = nose(network, Growth(buses=("14",))).margin_mw    # tools.study.pv, tools.study.growth
margin_mvar = vq_curve(network, "14").margin_mvar     # tools.study.vq
results = map_cases(function, network, cases)         # tools.study.parallel
"""
