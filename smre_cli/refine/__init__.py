"""The second stage: the best picture that the data support."""
