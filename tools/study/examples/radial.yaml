# A radial system for `nosepoint study qv`: an infinite bus, two lines, a tap changer and a mixed load.
# The data is that of H. N. Díaz Rojas, "Simulación y análisis de las características Q-V de un sistema eléctrico
# equivalente", which works an example in C. W. Taylor, "Power System Voltage Stability".
name: Two 230 kV lines and 600 MW of load
base_mva: 500             # of every impedance in per unit
nominal_kv: 230           # of the receiving bus

lines:                    # equal lines in parallel; the outage takes one away
  source_pu: 1.05
  count: 2
  r_pu: 0                 # each line
  x_pu: 0.5295
  b_pu: 0.03696           # each line's whole charging

# Instead of lines, the equivalent that the receiving bus sees:
# equivalent: {e_kv: 243.9, r_ohm: 0, x_ohm: 28.29}
# equivalent_after: {e_kv: 243.9, r_ohm: 0, x_ohm: 56.57}   # or outage_factor: 2, which multiplies the impedance

transformer:
  r_pu: 0
  x_pu: 0.0833
  tap_range: [0.9, 1.1]   # a lower ratio raises the load's voltage
  set_point_pu: 1.0       # of the load's voltage

v_before_pu: 1.05         # the receiving bus before the outage, which fixes the tap until it acts

load:                     # at 1 pu
  motor:
    p_mw: 300
    q_mvar: 200
    leakage_pu: 0.2       # if left out: 0.12 on the motor's own MW
    magnetising_pu: 3.06  # if left out: whatever gives q_mvar
  thermostatic_mw: 300
  capacitor_mvar: 162

banks_mvar: [153, 228, 278]   # totals to try at the receiving bus, at 1 pu; the first is in service before the outage
voltage_band_pu: [0.9, 1.1]   # acceptable at both buses
