# %% [markdown]
# # Lesson 7: No coordinator
#
# Three nodes on a path must agree on one number `w`. Node i values it at `-h[i] (w - t[i])**2 / 2`,
# and talks only to its neighbours. The best choice for all is `h @ t / sum(h)`, which is 5.5.
#
# Each node keeps its own copy of `w`. The matrix `W` averages a copy with its neighbours'.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import nummodel as nm

h, t = np.array([1, 2, 3]), np.array([0, 3, 9])
W = np.array([[5, 1, 0], [1, 4, 1], [0, 1, 5]]) / 6
STEP, ROUNDS = 0.05, 400

model = nm.Model("one number")
nodes = model.agents("nodes", ["west", "middle", "east"])
w = model.variable("w")
nodes.utility(-cp.multiply(h / 2, cp.square(w - t)))


def gradient(copies):
    return h * (t - copies)


# %% [markdown]
# The plain method averages, and then steps along the node's own gradient. The key `"copies:w"`
# tells the oracle that each entry is one node's copy, and that every one must be right.


# %%
def plain_descent():
    copies = np.zeros(3)
    for _ in range(ROUNDS):
        copies = W @ copies + STEP * gradient(copies)
        yield {"copies:w": copies}


plain = nm.verify(model, plain_descent())
print(f"plain descent: {plain.verdict}: {plain.message}")
print("its copies:", list(plain_descent())[-1]["copies:w"].round(3))

# %% [markdown]
# At the optimum the gradients sum to zero, but none of them is zero. So each node is pulled away
# from the others for ever, by an amount that only a smaller step reduces.
#
# Gradient tracking steps along an estimate of the *mean* gradient instead, which does vanish. The
# built-in method has it.

# %%
path = [("west", "middle"), ("middle", "east")]
options = {"graph": path, "step": STEP, "start": {"w": 0}, "tol": 1e-12}
runs = nm.compare(model, {"plain": plain_descent(), "tracking": ("gradient-tracking", options)})
print("gradient tracking:", runs.reports["tracking"].verdict)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
nm.plots.convergence(runs, tol=1e-4, ax=left).set_title("The worst copy")
nm.plots.convergence(runs, of="disagreement", ax=right).set_title("How far the copies are apart")
figure.savefig("lesson-7.png")

# %% [markdown]
# ## Exercise
#
# Write the update of the estimates `s`. Each node may use its neighbours' estimates, through `W`,
# and its own old and new gradient. Whatever you write must keep `sum(s)` equal to the sum of the
# gradients, and must bring the estimates together.


# %%
def next_estimates(s, old_gradient, new_gradient):
    return new_gradient  # mend this


# %%
def my_tracking():
    copies = np.zeros(3)
    s = gradient(copies)
    for _ in range(ROUNDS):
        copies, before = W @ copies + STEP * s, copies
        s = next_estimates(s, gradient(before), gradient(copies))
        yield {"copies:w": copies}


mark = nm.verify(model, my_tracking())
print("Right." if mark.passed else f"Not yet. {mark.verdict}: {mark.message}")
