"""Profile design: a model of the rate, a search over it, and the advice that rests on both."""
