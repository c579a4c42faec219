"""Reaction-diffusion-chemotaxis models of tumours and the immune system."""
