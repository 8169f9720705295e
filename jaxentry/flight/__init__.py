"""The simulation of the true flight: state, equations of motion, guidance interface and `fly`."""
