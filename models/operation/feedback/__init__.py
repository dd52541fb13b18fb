"""Learning how the plant differs from its site file, from its meters, its tanks and its squeezes."""
