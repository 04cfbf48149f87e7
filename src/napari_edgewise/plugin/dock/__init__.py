"""What every docked panel is made of."""
