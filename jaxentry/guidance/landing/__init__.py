"""Laws that steer a descent engine to touchdown."""
