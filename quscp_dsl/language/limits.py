"""The stated limits on a model. docs/language.md lists them."""

MAX_FILE_BYTES = 1_000_000
MAX_TOKENS = 200_000
MAX_NESTING = 100  # levels in one expression as written
MAX_DEPTH = 150  # levels once `let` names are substituted
MAX_EXPANDED_SIZE = 5_000_000  # terms in one expression once `let` names are substituted
MAX_VECTOR_LENGTH = 1_000
MAX_COMPONENTS = 5_000  # of all params, variables and integrals
MAX_OPERATIONS = 200_000  # scalar operations in the whole model
MAX_EXPONENT = 1_000
MAX_UNIT_LENGTH = 100
