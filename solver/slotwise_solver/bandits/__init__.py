"""The scheduler of restless bandits: arms that take one unit each, ranked by the papers' indices."""
