"""Chapter 2: the state of the world and its age can be seen."""
