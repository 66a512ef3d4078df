# %% [markdown]
# # Lesson 4: Lost and late messages
#
# Twenty users buy from one provider, who moves the price towards its marginal cost as in lesson 2.
# So far every message arrived at once. Now some are lost, and some are late.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import nummodel as nm

keenness = np.linspace(95, 105, 20)  # at the price p, a user buys keenness - p
slope = 0.5  # the marginal cost is this times the total

model = nm.Model("power")
users = model.agents("users", 20)
x = users.variable("x", lower=0, upper=30)
users.utility(cp.multiply(keenness, x) - cp.square(x) / 2)
model.cost(slope * cp.square(cp.sum(x)) / 2)

# %% [markdown]
# `nm.Network` makes the faults. With `drop=0.3`, each user fails to update in three rounds of ten,
# and its last answer stands. With `delay=6`, a user may answer a price up to six rounds old.

# %%
cases = {
    "no faults": (0.15, nm.Network()),
    "30% lost": (0.15, nm.Network(drop=0.3)),
    "late": (0.15, nm.Network(delay=6)),
    "late, with more inertia": (0.02, nm.Network(delay=6)),
}
reports = {}
for label, (gamma, network) in cases.items():
    run = model.solve(
        "pricing", gamma=gamma, price=85, network=network, tol=1e-8, max_rounds=80, record=True
    )
    reports[label] = nm.verify(model, run.trace.iterates)
    print(f"{label}: {reports[label].verdict} after {run.rounds} rounds")

figure, ax = plt.subplots(figsize=(8, 3.6), layout="constrained")
nm.plots.convergence(reports, ax=ax)
figure.savefig("lesson-4.png")

# %% [markdown]
# Losses do little harm: a user who missed a price catches up at the next. Delay is worse. The
# provider sees no effect of its last correction and corrects again, like someone in a shower with a
# long pipe. The cure is the same: turn the tap more slowly.
#
# ## Exercise
#
# Losses were harmless only because of how the provider treated silence. The one below hears from
# seven users in ten, and takes the others to want nothing. Predict whether its price ends too high
# or too low. Then mend `believed`, which gives the provider's idea of each user's purchase.
#
# `replies` is NaN where a reply was lost, and `before` is what `believed` returned last round.


# %%
def believed(replies, before):
    return np.where(np.isnan(replies), 0, replies)  # replace this


# %%
chance = np.random.default_rng(0)
price, belief, iterates = 85.0, np.zeros(20), []
for _ in range(100):
    bought = np.clip(keenness - price, 0, 30)
    belief = believed(np.where(chance.random(20) < 0.7, bought, np.nan), belief)
    price += 0.1 * (slope * np.sum(belief) - price)
    iterates.append({"x": bought})

mark = nm.verify(model, iterates)
print("Right." if mark.passed else f"Not yet. {mark.verdict}: {mark.message}")
