"""The model commands. None imports torch before it has work to do."""
