# %% [markdown]
# # Lesson 2: A coupled cost
#
# Four users buy power from one plant. Each values `x` units at `10 x - x**2 / 2`, and so buys
# `10 - p` at the price `p`. The plant's cost depends on what they buy together: its marginal cost
# is `steepness` times their average purchase.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt

import nummodel as nm


def market(steepness):
    model = nm.Model("power")
    users = model.agents("users", 4)
    x = users.variable("x", lower=0, upper=10)
    users.utility(10 * x - cp.square(x) / 2)
    model.cost(steepness * cp.square(cp.sum(x)) / 8)
    return model


# %% [markdown]
# The plant posts a price, sees what is bought, and moves the price a share `gamma` of the way to
# its marginal cost there:
#
#     p <- (1 - gamma) p + gamma * marginal cost
#
# If the price stops moving, marginal utility equals marginal cost, which is the optimum. But does
# it stop? With `gamma = 1`, a price that is 1 too high cuts each purchase by 1, so the next price
# is `steepness` too low. With inertia, which is a `gamma` below 1, the price overshoots less.

# %%
figure, axes = plt.subplots(1, 3, figsize=(11, 3.6), layout="constrained")
cases = [(0.7, 1, 8.0), (1.2, 1, 5.9), (1.2, 0.7, 9.0)]
for ax, (steepness, gamma, first_price) in zip(axes, cases, strict=True):
    model = market(steepness)
    run = model.solve("pricing", gamma=gamma, price=first_price, max_rounds=30, record=True)
    verdict = nm.verify(model, run.trace.iterates).verdict
    print(f"steepness {steepness}, gamma {gamma}: {verdict} after {run.rounds} rounds")
    nm.plots.cobweb(model, run, ax=ax).set_title(f"steepness {steepness}, gamma {gamma}")
figure.savefig("lesson-2.png")

# %% [markdown]
# Pricing spirals in when the cost bends less than the utilities, and out when it bends more, until
# the bounds on `x` catch it. Inertia turns the outward spiral inward. The limit on `gamma` can be
# known before any run:

# %%
for check in market(1.2).diagnose():
    if "pricing" in check.name and "inertia" in check.name:
        print(check.detail)

# %% [markdown]
# ## Exercise
#
# Suppose that the price is `e` too high. Write down how much too high the next one is, in terms of
# `gamma` and `steepness`. Then choose the `gamma` that needs only one step. The mark allows three
# rounds in a market of steepness 9.


# %%
def best_gamma(steepness):
    return 0.5  # replace this


# %%
steep = market(9)
run = steep.solve("pricing", gamma=best_gamma(9), price=5, max_rounds=3, record=True)
mark = nm.verify(steep, run.trace.iterates)
print("Right." if mark.passed else f"Not yet. {mark.verdict}: {mark.message}")
