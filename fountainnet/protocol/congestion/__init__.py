"""How fast to send: path estimates, the rate controller, and pacing."""
