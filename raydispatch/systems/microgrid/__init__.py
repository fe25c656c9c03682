"""A wind, hydrogen and micro-turbine microgrid (Banihabib et al., ASME GT2023-104145)."""
