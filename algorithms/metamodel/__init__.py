"""Fast stand-ins for slow forward models. Inputs are scaled to the unit cube."""
