"""IEEE C37.118 (2005 and 2011): framing, configurations, data and the client's side of a session."""
