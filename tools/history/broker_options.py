"""The broker's options are the gateway's `mqtt` settings, so its checks serve, once they name flags."""

import re

_KEYS = re.compile(r"(?<![\w/.-])(?:mqtt\.)?(username|(?:password|ca|cert|key)_file)\b")


def as_flags(message: str) -> str:
    message = message.replace(", password_file and client_id", " and password_file")  # the console picks its own
    message = _KEYS.sub(lambda match: f"--{match[1].replace('_', '-')}", message)
    return message.replace("the keys ", "").replace("the key prefix", "--prefix").replace("the url", "--broker")
