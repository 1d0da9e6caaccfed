"""A model as linear predictors in its free parameters, and the summary that follows from those."""
