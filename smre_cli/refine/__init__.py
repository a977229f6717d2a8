"""The most accurate picture that the data allow, without blur and with it."""
