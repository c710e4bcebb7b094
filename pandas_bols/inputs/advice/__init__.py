"""The text of errors about the call: what to type next."""
