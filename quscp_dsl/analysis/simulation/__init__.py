"""Integrating a model under given controls, for one set of params or for many at once.

A `course` says what is to be flown. `simulator` integrates a batch of runs along it, at the params
that `draws` gives them, and `feedback` may correct their controls. `limits` judges the runs, and
`record` and `ensemble` give one or many of them in the user's units.
"""
