"""The bytes on the wire: headers, messages, envelopes, blocks, and their limits."""
