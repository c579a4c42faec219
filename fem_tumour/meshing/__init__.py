"""Volume meshes from closed surfaces and label images."""
