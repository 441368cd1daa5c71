"""How a scenario set is made: the engine, its schemes, balancing and real-world drifts."""
