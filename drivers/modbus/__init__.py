"""Modbus TCP and RTU. Only the two requests that read registers are ever sent."""
