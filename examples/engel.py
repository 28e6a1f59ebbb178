"""How much of an extra franc of income goes on food? Engel's Belgian households of 1857."""

import importlib.util

from statsmodels.datasets import engel

import lpinf

df = engel.load_pandas().data
points = [500, 750, 1000, 1500]

print(lpinf.lprobust("foodexp ~ income", df, points, deriv=1).summary(title="nprobust's defaults"))
slope = lpinf.lprobust("foodexp ~ income", df, deriv=1, bwselect="adaptive")
print(slope.summary(title="The adaptive bandwidth"))
print(slope.get_margeff().summary())

if importlib.util.find_spec("matplotlib"):
    slope.plot().savefig("engel.png")
    print("The figure is in engel.png.")
