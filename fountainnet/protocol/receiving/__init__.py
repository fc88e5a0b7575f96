"""The receiving ends, Listener and Puller, and the Receiver that each runs."""
