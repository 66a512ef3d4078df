# %% [markdown]
# # Lesson 6: Write an algorithm, and let the oracle find the bug
#
# Here is a rate-control algorithm in plain NumPy. It looks reasonable, and it has two bugs. Flows
# value a rate at `log(x)`, and can send at most 2.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import nummodel as nm

routes = np.array([[1, 1, 0], [1, 0, 1], [0, 1, 1]])
capacity = np.array([1, 2, 2.6])
STEP, PEAK = 0.05, 2


def next_price(price, load):
    return price + STEP * (load - capacity)


def finished(change, price, load):
    return np.abs(change).max() < 1e-3


def algorithm(next_price, finished):
    price, rate = np.zeros(3), np.zeros(3)
    for _ in range(5000):
        before, rate = rate, 1 / np.maximum(routes.T @ price, 1 / PEAK)
        yield {"rate": rate}
        if finished(rate - before, price, routes @ rate):
            return
        price = next_price(price, routes @ rate)
    raise RuntimeError("the stop rule never fired")


# %% [markdown]
# The oracle needs only the problem and the iterates. It knows nothing of how they were made.

# %%
model = nm.Model("three links")
flows = model.agents("flows", ["long", "left", "right"])
rate = flows.variable("rate", lower=0, upper=PEAK)
flows.utility(cp.log(rate))
model.require(routes @ rate <= capacity, name="links", labels=["west", "east", "core"])

as_written = nm.verify(model, algorithm(next_price, finished))
print(f"After {len(as_written.lines)} rounds: {as_written.verdict}: {as_written.message}")

# %% [markdown]
# The stop rule lied. At low prices every flow sits at its peak rate, so nothing moves, although the
# prices are still climbing. "Nothing moved" does not mean "nothing is wrong".
#
# Take the rule away, and the second bug shows.

# %%
endless = algorithm(next_price, lambda change, price, load: False)
iterates = [next(endless) for _ in range(1500)]
run_on = nm.verify(model, iterates)
print(f"After {len(iterates)} rounds: {run_on.verdict}: {run_on.message}")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
changes = np.abs(np.diff([each["rate"] for each in iterates], axis=0)).max(axis=1)
left.plot(np.arange(1, len(iterates)), changes)
left.set(xscale="log", xlabel="round", ylabel="largest change in a rate")
left.set_title("What the stop rule sees")
nm.plots.convergence(run_on, of="error", tol=1e-4, ax=right).set_title("What the oracle sees")
figure.savefig("lesson-6.png")

# %% [markdown]
# ## Exercise
#
# 1. The run settles at the wrong rates. Compare the load of each link there with its load at
#    `model.reference()`, and mend `my_next_price`.
# 2. Write a stop rule that cannot lie, from the price and the load alone. At the optimum no link is
#    overloaded, and a link with room has no price. The mark asks for four digits.


# %%
def my_next_price(price, load):
    return price + STEP * (load - capacity)  # mend this


def my_finished(change, price, load):
    return np.abs(change).max() < 1e-3  # replace this


# %%
mark = nm.verify(model, algorithm(my_next_price, my_finished))
print("Right." if mark.passed else f"Not yet. {mark.verdict}: {mark.message}")
