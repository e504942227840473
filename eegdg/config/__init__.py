"""From files and flags to one resolved config. Nothing here imports torch."""
