"""Lines of delimited text from a simple relay or transducer. Nothing is ever sent to it."""
