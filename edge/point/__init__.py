"""The parts of one point's pipeline that turn estimates into what is published."""
