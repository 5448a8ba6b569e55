# The least that a gateway needs. reference.yaml shows every key. After editing: nosepoint check --config FILE

site: my-site                   # this gateway's name in topics and records

sources:
  relay:
    url: tcp://127.0.0.1:4712   # a C37.118 device; `nosepoint simulate` serves one here
    idcode: 7

points:
  feeder:
    source: relay
    voltage: V1                 # one positive-sequence channel, or [VA, VB, VC]
    current: I1                 # positive from the grid into the load
    nominal_kv: 138             # line to line

store:
  path: nosepoint.db            # relative to this file

mqtt:                           # leave it out to store without publishing
  url: mqtt://127.0.0.1:1883    # mqtts:// for TLS
