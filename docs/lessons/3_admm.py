# %% [markdown]
# # Lesson 3: Why dual decomposition oscillates and ADMM does not
#
# A user must send 3 units, over a fast path with delay 1 and a slow path with delay 2. Each path
# carries at most 2. The best split is plain: fill the fast path, and send the rest the slow way.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import nummodel as nm

delay, capacity, demand = np.array([1, 2]), 2, 3

model = nm.Model("two paths")
users = model.agents("users", ["user"])
x = users.variable("x", ["fast", "slow"], lower=0)
users.utility(-x @ delay)
users.require(cp.sum(x, axis=1) == demand)
model.require(cp.sum(x, axis=0) <= capacity, name="paths")

optimum = model.reference()
print("best split:", optimum["x"].round(3), "prices:", optimum.prices["paths"].round(3))

# %% [markdown]
# Can a price lead the user there? Below a price of 1 the fast path is cheaper, and gets everything.
# Above 1 it gets nothing. At exactly 1 every split is as good, so the user has no reason to pick
# ours. Dual decomposition finds the right price, and the traffic flaps for ever.
#
# ADMM sends a *target* with the price, and charges `rho / 2` times the squared distance from it. A
# small change in price now makes a small change in the split. Once the user meets the target, that
# charge is zero, so it does not distort the answer.

# %%
settings = {
    "dual-decomposition": {"step": 0.3, "diminishing": True, "price": 0},
    "admm": {"rho": 0.5},
}
figure, axes = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained", sharey=True)
for ax, (method, options) in zip(axes, settings.items(), strict=True):
    run = model.solve(method, max_rounds=40, tol=1e-9, record=True, **options)
    report = nm.verify(model, run.trace.iterates)
    print(f"{method}: {report.verdict}; the last split is {run.trace.iterates[-1]['x'].round(3)}")
    nm.plots.allocation(model, run, against="rounds", ax=ax).set_title(method)
figure.savefig("lesson-3.png")

# %% [markdown]
# ## Exercise
#
# The last cell is ADMM, but its user ignores the target. Rewrite `user_step` to return the `x` that
# minimizes
#
#     (delay + price) @ x + rho / 2 * sum((x - target)**2)
#
# with `x[0] + x[1] == demand` and neither negative. Hint: put `x[1] = demand - x[0]`, set the
# derivative to zero, and clip.


# %%
def user_step(price, target, rho):
    fast, slow = delay + price
    return np.array([demand, 0] if fast < slow else [0, demand])  # replace this


# %%
rho, price, target, iterates = 0.5, np.zeros(2), np.zeros(2), []
for _ in range(60):
    split = np.asarray(user_step(price, target, rho))
    target = np.minimum(split + price / rho, capacity)  # the nearest load that the paths can carry
    price = price + rho * (split - target)
    iterates.append({"x": [split]})

mark = nm.verify(model, iterates)
print("Right." if mark.passed else f"Not yet. {mark.verdict}: {mark.message}")
