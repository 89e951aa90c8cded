"""`--polish`: a fitted network corrects the result of the texture pass."""
