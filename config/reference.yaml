# The keys, each with its default unless it is marked required or example. Only the required ones need be given.
# devices.yaml has the keys of the other kinds of source: UDP, serial, text lines and Modbus.
# After editing: nosepoint check --config FILE

site: my-site                   # required. Names have at most 64 characters, and none of / + # $
interval_s: 1                   # seconds of measurement time per record, 1 to 3600

sources:                        # required: the devices, under names of your choice
  relay:
    url: tcp://127.0.0.1:4712   # required: C37.118 over TCP
    idcode: 7                   # required: the ID code of the device's data stream
    timeout_s: 5                # silence after which to reconnect

points:                         # required: each is a bus and the load that it feeds
  feeder:
    source: relay               # required
    station: null               # in a PDC stream: the station's name or ID code
    voltage: V1                 # required: a positive-sequence channel, or three phases [VA, VB, VC]
    current: I1                 # required, unless feeders or both powers are given, as below
    nominal_kv: 138             # required: line to line. With null there are no voltage alarms
    phases: 3                   # or 1, with nominal_kv across the load
    reverse: false              # true if the measurements count power into the grid as positive
    interval_s: null            # null: as at the top
    capacitor_mvar: null        # a bank at this bus, for advice on the voltage step that it would cause
    scada_slot: null            # 1 to 600: serves it over IEC 104 and Modbus. scada.yaml has those, and the recorder

    estimator:
      method: robust            # or a published one, as in comparison.yaml
      compare: []               # methods to run beside it
      hold_s: 3600              # how long the last good impedance may be held
      impedance_angle_deg: null # the grid's impedance angle, if a study has given it
      corridor: null            # true for lines into an area, false for a load; null tells them apart from the data

    # An alarm is raised once its value has been past `level` for `on_delay_s`, and cleared once it has been back by
    # more than `dead_band` for `off_delay_s`.
    alarms:
      voltage_instability: {level: 1, dead_band: 0.1, on_delay_s: 2, off_delay_s: 15}  # a lower level is earlier
      loadability_warning:      # share of the transferable power in use
        enabled: true           # every alarm has this key
        level: 0.8
        dead_band: 0.03
        on_delay_s: 5
        off_delay_s: 15
      loadability_critical: {level: 0.9, dead_band: 0.03, on_delay_s: 3, off_delay_s: 15}
      low_voltage: {level: 0.9, dead_band: 0.02, on_delay_s: 10, off_delay_s: 10}     # share of nominal_kv
      high_voltage: {level: 1.1, dead_band: 0.02, on_delay_s: 10, off_delay_s: 10}
      grid_weakened: {level: 0.2, dead_band: 0.08, on_delay_s: 10, off_delay_s: 60}   # fall of short-circuit power
      fault_level_high: {level: null, on_delay_s: 30, off_delay_s: 60}                # kA; off without a level
      data_quality: {level: 0.25, dead_band: 0.1, on_delay_s: 10, off_delay_s: 30}    # share of unusable samples
      source_lost: {on_delay_s: 5, off_delay_s: 0}
      wiring_suspect: {on_delay_s: 10, off_delay_s: 30}
      no_estimate: {on_delay_s: 3600, off_delay_s: 10}

  busbar:                       # example: three phases, several feeders, and corrections
    source: relay
    voltage: [VA, VB, VC]
    feeders:                    # currents to be summed
      - [IA, IB, IC]
      - channel: I2             # wherever a channel is named, it can be corrected like this
        scale: 120              # the CT or VT ratio, where the device sends secondary values
        reverse: true           # reversed CT polarity
    nominal_kv: 138

  metered:                      # example: no current phasor, but a voltage and both powers
    source: relay
    voltage: V1
    active_power: P
    reactive_power: Q
    nominal_kv: 138

store:
  path: nosepoint.db            # paths are relative to this file
  max_mb: 1000                  # the most that it takes on the disk. Sent records go first, and alarm changes last
  retention_days: 365           # how long to keep what was sent. Age alone never drops what was not

mqtt:                           # leave it out to store without publishing
  url: mqtt://127.0.0.1:1883    # required. mqtts:// for TLS, by default on port 8883
  fallback_url: null            # a broker to use while that one is unreachable, with the same login and authorities
  prefix: nosepoint             # topics are PREFIX/SITE/…; it may have several levels
  client_id: null               # null: PREFIX-SITE. It must be unique at the broker
  username: null
  password_file: null           # a file that holds only the password, or $CREDENTIALS_DIRECTORY/NAME from systemd
  ca_file: null                 # for mqtts://: the authorities to trust, as PEM. null: the system's
  cert_file: null               # for mqtts://: this gateway's client certificate, as PEM
  key_file: null                # its unencrypted key. null: it is in cert_file
  keepalive_s: 20               # the MQTT keep-alive interval
  status_s: 10                  # between status messages, while nothing changes
  by_exception: null            # null: publish every record. metered-link.yaml has its keys
  backfill_per_s: 250           # records a second, when catching up after an outage
  commands: false               # true lets operators acknowledge and shelve alarms through the broker
  max_shelve_s: 28800           # the longest that they may shelve one for
