"""Another generator's file, put to the tests that need only the values that it delivers."""
