"""Investment in links, by Benders decomposition over a study's weeks."""
