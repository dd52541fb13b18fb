"""Real servers, processes and data shared by the tests."""
