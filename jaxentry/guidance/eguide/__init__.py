"""EGuide: Zimmerman, Dukeman and Hanson, "Automated Method to Compute Orbital Reentry
Trajectories with Heating Constraints"."""
