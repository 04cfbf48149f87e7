"""The panel that measures which way fibres run."""
