#!/bin/sh
# Runs as root in the emulated PC of boot.py, and nowhere else. The arguments are the package and its next revision.
set -eu
[ "$(systemd-detect-virt)" = qemu ] && [ -e /etc/systemd/system/proof.service ] || exit 1
settings=/etc/nosepoint/nosepoint.yaml
trap 'journalctl --no-pager --lines 40' EXIT

shown() { systemctl show --value --property "$1" nosepoint; }
is() { [ "$(shown "$1")" = "$2" ]; }
replaced() { is ActiveState active && ! is MainPID "$1"; }
state() { nosepoint status --config $settings --format jsonl; }
logged() { journalctl --unit nosepoint --output cat | grep -q "$1"; }
soon() {
    deadline=$(($(date +%s) + 240))
    until "$@" >/dev/null; do [ "$(date +%s)" -lt $deadline ] || return 1; sleep 2; done
}
ok() { echo "ok  $1"; }

dpkg --install "$1" >/dev/null
is ConditionResult no
is ActiveState inactive
ok "with no settings, the service is skipped"

echo "site: [" >$settings
systemctl start nosepoint 2>/dev/null && exit 1
sleep 7
is ExecMainStatus 2
is ActiveState failed
is NRestarts 0
ok "bad settings stop it with status 2, and it is not restarted"

printf '127.0.0.1 localhost broker\n' >/etc/hosts
cd /etc/mosquitto
openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=broker \
    -addext subjectAltName=DNS:broker -keyout key.pem -out cert.pem 2>/dev/null
mosquitto_passwd -b -c passwords gateway made-up
chown mosquitto key.pem passwords
printf 'listener 8883 127.0.0.1\ncertfile %s/cert.pem\nkeyfile %s/key.pem\npassword_file %s/passwords\n' \
    "$PWD" "$PWD" "$PWD" >conf.d/proof.conf
systemd-run --quiet mosquitto -c /etc/mosquitto/conf.d/proof.conf
systemd-run --quiet nosepoint simulate

credential='$CREDENTIALS_DIRECTORY/mqtt-password'
sed '/^mqtt:/,$d' /usr/share/nosepoint/minimal.yaml >$settings
echo "mqtt: {url: 'mqtts://broker', ca_file: $PWD/cert.pem, username: gateway, password_file: '$credential'}" >>$settings
(umask 077 && echo made-up >/root/password)
chmod a+r /dev/nvme0n1
chown :dialout /dev/ttyS1 && chmod 660 /dev/ttyS1 # as udev would
mkdir /etc/systemd/system/nosepoint.service.d
cat >/etc/systemd/system/nosepoint.service.d/proof.conf <<END
[Service]
LoadCredential=mqtt-password:/root/password
ExecStartPre=/usr/lib/nosepoint/bin/python -I /media/debs/sandbox.py
WatchdogSec=10
END
systemctl daemon-reload
systemctl start nosepoint
ok "the sandbox allows a serial port, multicast, port 502, recordings and its own memory figures, and denies other devices"
soon state
[ -s /var/lib/nosepoint/nosepoint.db ]
ok "it is ready and healthy, over TLS to a named host, with a password from systemd: $(shown StatusText)"

pid=$(shown MainPID)
echo "interval_s: 2" >>$settings
settings_hash() { state | grep -o '"settings_hash":"[^"]*"'; }
before=$(settings_hash)
changed() { [ "$(settings_hash)" != "$before" ]; }
systemctl reload nosepoint
soon changed
cp $settings /root/good.yaml
echo "misspelt: 1" >>$settings
systemctl reload nosepoint 2>/dev/null && exit 1
cat /root/good.yaml >$settings
sleep 15
is MainPID "$pid"
ok "a reload applies good settings and fails on bad ones, and the watchdog stays fed"

kill -KILL "$pid"
soon replaced "$pid"
ok "it is restarted after kill -9"

pid=$(shown MainPID)
kill -STOP "$pid"
soon replaced "$pid"
logged "Watchdog timeout"
logged "most recent call first"
ok "the watchdog replaces a daemon that is stuck, and logs its threads"

pid=$(shown MainPID)
dpkg --install "$2" >/dev/null
replaced "$pid"
soon state
ok "an upgrade restarts it"

dpkg --remove nosepoint >/dev/null
is ActiveState inactive
[ -s $settings ]
[ -s /var/lib/nosepoint/nosepoint.db ]
ok "removal stops it, and keeps the settings and the store"

trap - EXIT
echo "The checks are complete."
