"""A live page of a fleet of gateways: subscriber → fleet → views → routes → static/. `server` starts all the parts."""
