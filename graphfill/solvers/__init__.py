"""The Dirichlet system and the ways to solve it. Nothing here knows of images."""
