"""A study of the program's error estimates, on seeded problems whose answers are known."""
