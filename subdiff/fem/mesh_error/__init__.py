"""The error that a run has from its mesh.

*Bubbles* raise the order of the elements by one. The solution leaves a residual in that *enriched* space, and
the error obeys the linearised equation with the residual as its source. A few long steps solve that well
enough, since the error is wanted to one digit. Start at `equation.py`.
"""
