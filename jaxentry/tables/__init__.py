"""Files to arrays: tables in any format, and meshes."""
