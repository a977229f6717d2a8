"""One Click command a file: parse, call, print."""
