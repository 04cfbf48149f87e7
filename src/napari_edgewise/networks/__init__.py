"""The runtime that our networks share, and the network that reads the noise."""
