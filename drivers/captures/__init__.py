"""Recorded C37.118 traffic, from any number of devices.

`packets` opens pcap and pcapng, and `flows` puts each sender's bytes back in order. `devices` decodes those, or a raw
stream, and `alignment` sets several devices side by side.
"""
