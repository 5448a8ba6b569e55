# IEC 60870-5-104, Modbus TCP and the disturbance recorder. Each is off unless its section is there.
# The keys have their defaults unless they are marked required. For the addresses: nosepoint check --scada-map

site: my-site

sources:
  relay: {url: "tcp://127.0.0.1:4712", idcode: 7}

points:
  feeder:
    source: relay
    voltage: V1
    current: I1
    nominal_kv: 138
    scada_slot: 1               # 1 to 600, which fixes its addresses. A point without one is not served

scada:
  iec104:
    listen: "127.0.0.1:2404"    # required: an address of this gateway. 0.0.0.0 is every IPv4 one, and [::] every one
    allow: [127.0.0.1]          # required: the masters' addresses or networks, as in [192.0.2.32/28, "2001:db8::7"]
    common_address: 1           # of ASDU
    max_connections: 4
    dead_band:                  # how far a value must move to be sent again. 0 sends every change
      loadability: 0.01
      voltage: 0.002            # a share of the voltage
      power: 0.01               # of P, Q and the margin: a share of the apparent power, or of the value if it is larger
      impedance: 0.02           # of Z and the short-circuit power: a share of each
    max_events: 10000           # alarm changes that can wait for a master; 10000 at most
    separate_queues: false      # true: they wait for each entry of allow, as for control centres that share nothing
    t1_s: 15                    # the wait for a confirmation
    t2_s: null                  # before it confirms. null: two thirds of t1_s
    t3_s: 20                    # between test frames
    k: 12                       # frames that may be sent and unconfirmed
    w: null                     # frames before it confirms. null: two thirds of k
    ca_file: null               # for mutual TLS: the authority that signs the masters' certificates, as PEM
    cert_file: null             # for mutual TLS: this gateway's certificate, as PEM
    key_file: null              # its unencrypted key. null: it is in cert_file
  modbus:
    listen: "127.0.0.1:5020"    # required. The usual port, 502, needs the systemd unit or root
    allow: [127.0.0.1]          # required
    unit_id: 1
    max_connections: 8

recorder:
  path: recordings              # a folder, relative to this file
  before_s: 120                 # from before a trigger, 7200 at most
  after_s: 180                  # after the last trigger, 7200 at most
  max_mb: 200                   # beyond this, the oldest recordings are deleted
