"""The daemon: settings, pipeline, store, uplink and health."""
