"""How any filter is declared, checked, resolved and run (private)."""
