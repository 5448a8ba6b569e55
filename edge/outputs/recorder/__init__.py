"""The disturbance recorder: a point's samples from around an alarm, as a COMTRADE file."""
