"""What is searched: families of models, with their spaces and all that we know of each library."""
