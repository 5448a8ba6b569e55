"""Ways to move bytes to and from a device. They know nothing of what the bytes mean."""
