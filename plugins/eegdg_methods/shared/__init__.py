"""Maths and option types that several plugins use. Nothing here is a plugin."""
