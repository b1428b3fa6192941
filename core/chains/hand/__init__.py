"""Height above nearest drainage (Rennó and others 2008), and the flood that follows from it."""
