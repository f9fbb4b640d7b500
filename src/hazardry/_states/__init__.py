"""Models of states as users meet them: the functions that fit them, and their result."""
