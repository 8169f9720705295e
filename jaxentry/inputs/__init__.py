"""Units, tables and meshes as people write them, and the base of the key schema."""
