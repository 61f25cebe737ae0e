"""What is said of a solution: verification, diagnosis, sensitivities, and the result."""
