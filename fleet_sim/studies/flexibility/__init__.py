"""How many generated load profiles are feasible, beside the figures of Förderer and Schmeck."""
