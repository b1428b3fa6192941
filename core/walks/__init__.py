"""The two walks along a D8 network, on which all that follows the flow is built.

``downstream``: a cell combines what its donors hand it. ``upstream``: a cell takes what its receiver has.
Each has the three stages of Barnes (2017): ``survey`` each tile alone, ``solve`` the rims, and ``finish`` each tile.
"""
