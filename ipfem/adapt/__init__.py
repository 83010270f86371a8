"""Error estimates, the next mesh, and transfer between meshes."""
