"""The state of the process, which a solve shares with the program that calls it."""
