# A plan for `nosepoint study facts modified9 --plan FILE`. Every key is optional, and options on the command line win.
# It repeats the comparison in the thesis that modified9.m credits. Where no comment says otherwise, values are defaults.

# zone: [6, 8]                   # the buses whose load grows and whose margins count; if left out, all
outages: [line 6-4, line 8-9, gen 3]   # if left out: the three worst branches and the worst generator
candidates: [8, 6]               # if left out: by voltage, V-Q margin and steepness
devices: [svc]                   # of svc, statcom, bank and tcsc; if left out, an SVC and what the diagnosis advises
# lines: [line 7-8]              # for a TCSC

# scenarios:                     # diagnosed too; the curves are of the network as given
#   minimum demand: {demand: 0.6}
#   dry season: {network: dry.m} # relative to this file

limits:
  voltage_pu: [0.95, 1.05]
  # voltage_pu_by_kv: {230: [0.95, 1.07]}
  line_loading_percent: 100
  transformer_loading_percent: 80
  line_power_factor: 0.93        # at the receiving end
  light_loading_percent: 25      # under it, and on an unrated line, the power factor is not flagged
  delivery_power_factor: 0.96

design:
  size_to_pu: 1.05               # a shunt device is rated to lift its bus of the intact network to this
  # mvar: 120                    # or give its capacitive rating
  step_mvar: 30                  # if left out: a round size that makes about four steps
  slope: 0.03                    # on the whole range
  v_ref_pu: 1.0                  # if left out: 1, or the bus's own voltage if that is higher
  compensation: 0.25             # a TCSC's capacitor, over the line's reactance; its thyristors can double that
  # flow_mw: 120                 # a TCSC holds its line at this; if left out, it compensates all it can

# options:                       # compare just these; a device takes any key of design but size_to_pu
#   mixed:
#     - {kind: statcom, at: 8, mvar: 80}
#     - {kind: bank, at: 6}
#     - {kind: tcsc, at: line 4-5}

acceptance:
  gain: 0.15                     # of both margins, in every state
  floor: 0.05                    # the least MW margin, over the zone's load

controllers:
  step_pu: 0.01                  # of the reference
  measurement_s: 0.003           # Tm and Ts
  thyristor_s: 0.005             # Tr
  regulator_s: 0.15              # model 1: Tp
  lead_s: 0.01                   # model 1: T1
  lag_s: 0.01                    # model 1: T2
  proportional_s: 0.02           # model 2: Tp
  # proportional_gain: 0.5       # model 2: Kp and Ki; if left out, fitted to the weakest state
  # integral_gain_per_s: 100
