"""An inertial unit, the sensors that aid it, and the Kalman filter that combines them."""
