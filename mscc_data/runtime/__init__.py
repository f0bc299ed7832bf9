"""What every command shares: errors, progress, the terminal, safe text and safe saving."""
