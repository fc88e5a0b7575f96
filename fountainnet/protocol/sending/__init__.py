"""The sending ends, Push and Server, and the Sender that each runs."""
