"""The planets: their places from DE421, and what a model that uses them implies."""
