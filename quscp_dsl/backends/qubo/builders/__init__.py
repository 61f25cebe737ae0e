"""Two ways from a penalty form and its encoding to the same binary quadratic model."""
