# %% [markdown]
# # Lesson 1: Prices share a network
#
# Three flows want bandwidth. *Long* crosses two links, *left* only the first, and *right* only the
# second. Each values a rate `x` at `log(x)`, and we want the most value in all. A planner who knew
# everything could simply solve for it.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import nummodel as nm

routes = np.array([[1, 1, 0], [1, 0, 1]])  # a row for each link, a column for each flow
capacity = np.array([1, 2])

model = nm.Model("two links")
flows = model.agents("flows", ["long", "left", "right"])
rate = flows.variable("rate", lower=0)
flows.utility(cp.log(rate))
model.require(routes @ rate <= capacity, name="links")

optimum = model.reference()
print("best rates:", optimum["rate"].round(3), "prices:", optimum.prices["links"].round(3))

# %% [markdown]
# A real network has no planner, so let each link charge a price. A flow whose route costs `q` a
# unit maximizes `log(x) - q x`, and so sends `1 / q`. A link raises its price when it is
# overloaded, and lowers it when it has room. No flow learns a capacity, and no link a utility.

# %%
price = np.array([0.5, 2.0])
for _ in range(100):
    sent = 1 / (routes.T @ price)
    price = np.maximum(price + 0.3 * (routes @ sent - capacity), 0)

print("market rates:", sent.round(3), "prices:", price.round(3))
print("The verifier says:", nm.verify(model, {"rate": sent}).verdict)

# %% [markdown]
# The market finds the planner's answer. *Long* pays on two links, and so gets least. This method is
# called dual decomposition. Here is the path that it takes.

# %%
run = model.solve("dual-decomposition", step=0.3, price=[0.5, 2.0], tol=1e-3, record=True)
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
nm.plots.prices(model, run, against="rounds", ax=left)
nm.plots.allocation(model, run, against="rounds", ax=right)
figure.savefig("lesson-1.png")

# %% [markdown]
# ## Exercise
#
# Now the long flow crosses three links of capacity 1, and shares each with one short flow. It is
# also twice as keen: its utility is `2 log(x)`. Work out on paper the three prices at which every
# link is exactly full.


# %%
def link_prices():
    return [1, 1, 1]  # replace these


# %%
row = np.array([[1, 1, 0, 0], [1, 0, 1, 0], [1, 0, 0, 1]])
weight = np.array([2, 1, 1, 1])
three_links = nm.Model("three links")
users = three_links.agents("flows", ["long", "first", "second", "third"])
x = users.variable("rate", lower=0)
users.utility(weight @ cp.log(x))
three_links.require(row @ x <= 1, name="links")

mark = nm.verify(three_links, {"rate": weight / (row.T @ link_prices())})
print("Right." if mark.passed else f"Not yet. {mark.verdict}: {mark.message}")
