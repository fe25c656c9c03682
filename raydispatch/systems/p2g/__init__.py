"""A wind farm with a battery, power-to-gas and a gas turbine."""
