"""One file for each format of meshes and images that is read or written."""
