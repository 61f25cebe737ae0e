"""A trajectory as a CCSDS Orbit Ephemeris Message, for GMAT, Orekit and the like."""
