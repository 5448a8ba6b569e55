"""A live page of a fleet of gateways: subscriber → fleet → views → server → static/."""
