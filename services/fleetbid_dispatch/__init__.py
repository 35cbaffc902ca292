"""From positions to a schedule that can be delivered."""
