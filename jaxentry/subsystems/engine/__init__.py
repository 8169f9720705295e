"""A descent engine, and the interface of the laws that steer it."""
