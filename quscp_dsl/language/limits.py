"""The stated limits on a model. docs/language.md lists them."""

MAX_FILE_BYTES = 1_000_000
MAX_TOKENS = 200_000
MAX_NESTING = 100  # levels in one expression as written
MAX_DEPTH = 150  # levels once `let` names are substituted
MAX_EXPANDED_SIZE = 5_000_000  # terms in one expression once `let` names are substituted
MAX_VECTOR_LENGTH = 1_000
MAX_MATRIX_ENTRIES = 40_000
MAX_VARYING_INVERSE = 8  # rows; such an inverse is written out by cofactors
MAX_LOOP_PASSES = 100_000  # of one loop, times those of the loops around it
MAX_COMPONENTS = 20_000  # of all params, variables, integrals and values at a time
MAX_OPERATIONS = 500_000  # scalar operations in the whole model
MAX_EXPONENT = 1_000
MAX_UNIT_LENGTH = 100
MAX_DATA_BYTES = 50_000_000  # of all the CSV files of a model
MAX_ROWS = 500_000  # of one CSV file
MAX_CELLS = 5_000_000  # of one CSV file
MAX_TABLE_ARGUMENTS = 4
MAX_GRID_CELLS = 500_000  # of a table of two arguments; a quarter as many for each further one
MAX_PHASES = 100
MAX_CHOICES = 1_000  # values of a discrete variable, or combinations of them in one index
