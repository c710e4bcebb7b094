"""The last step of the pipeline: from intervals to a verdict, for many experiments at once.

Read `claims.py` and then `verdict.py`. Here an effect is turned into a gain, so that higher is
better whatever the goal. A look is the number of its batch in the layout.
"""
