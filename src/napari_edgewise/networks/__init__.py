"""Our small convolutional networks, and the one runtime that runs them.

``NAME.toml`` lists the layers of an architecture, and the ``NAME*.npz`` files beside it hold its
weights. The trainer in training/ reads the same lists. docs/weights.md describes each network.
"""
