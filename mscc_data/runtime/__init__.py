"""Services that every command needs: errors, progress, terminal output, safe saving and locks."""
