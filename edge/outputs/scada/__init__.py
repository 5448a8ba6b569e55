"""What the IEC 104 outstation and the Modbus server share: addresses, present values, and the listening port."""
