"""Minor embeddings: which chain of qubits stands for each binary."""
