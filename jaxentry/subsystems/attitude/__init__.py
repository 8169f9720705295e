"""A rigid body, and the thrusters that fly its bank."""
