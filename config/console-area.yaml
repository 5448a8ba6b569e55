# Six PMUs of the Nordic test system's central area, played by `nosepoint simulate`: see docs/console.md.
site: central
sources:
  hv-1: {url: "tcp://127.0.0.1:4801", idcode: 7}
  hv-2: {url: "tcp://127.0.0.1:4802", idcode: 7}
  hv-3: {url: "tcp://127.0.0.1:4803", idcode: 7}
  hv-4: {url: "tcp://127.0.0.1:4804", idcode: 7}
  hv-43: {url: "tcp://127.0.0.1:4805", idcode: 7}
  corridor-4041: {url: "tcp://127.0.0.1:4806", idcode: 7}
points:
  hv-1: {source: hv-1, voltage: V1, current: I1, nominal_kv: 130}
  hv-2: {source: hv-2, voltage: V1, current: I1, nominal_kv: 130}
  hv-3: {source: hv-3, voltage: V1, current: I1, nominal_kv: 130}
  hv-4: {source: hv-4, voltage: V1, current: I1, nominal_kv: 130}
  hv-43: {source: hv-43, voltage: V1, current: I1, nominal_kv: 400}
  corridor-4041: {source: corridor-4041, voltage: V1, current: I1, nominal_kv: 400}
store:
  path: area.db
mqtt:
  url: mqtt://127.0.0.1:1883
  commands: true
