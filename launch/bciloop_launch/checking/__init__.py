"""`bciloop check`: the tests that every plug-in should pass."""
