"""The truth model: state, equations of motion, the guidance interface and `fly`."""
