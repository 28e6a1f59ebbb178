"""How much of an extra franc of income goes on food? Engel's Belgian households of 1857."""

from statsmodels.datasets import engel

import lpinf

df = engel.load_pandas().data
res = lpinf.lprobust("foodexp ~ income", df, deriv=1)
print(res.summary())
