"""Shapes, mesh files, surfaces and images, each turned into one distributed mesh."""
