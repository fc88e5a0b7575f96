"""The `fnet` command: each module parses options, calls the API and prints."""
