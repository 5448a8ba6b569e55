"""A read-only Modbus TCP server."""
