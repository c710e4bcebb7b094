"""Labels back on: tidy frames and the warnings that go with them."""
