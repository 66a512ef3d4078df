# %% [markdown]
# # Lesson 5: Pareto optimal is not welfare optimal
#
# Two teams share 10 units of CPU and 10 of disk. *Search* values its share at
# `2 log(cpu) + log(disk)`, and *archive* at `log(cpu) + 2 log(disk)`. Search owns most of both.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import nummodel as nm

taste = np.array([[2, 1], [1, 2]])
owned = {"share": np.array([[7.0, 9.0], [3.0, 1.0]])}

model = nm.Model("two teams")
teams = model.agents("teams", ["search", "archive"])
share = teams.variable("share", ["cpu", "disk"], lower=0)
teams.utility(cp.sum(cp.multiply(taste, cp.log(share)), axis=1))
model.require(cp.sum(share, axis=0) == 10, name="stock")


def show(title, point):
    utilities = (taste * np.log(point["share"])).sum(axis=1)
    print(f"{title:<13} utilities {utilities.round(2)}, welfare {utilities.sum():.2f}")


show("at the start", owned)
show("most welfare", model.reference())

# %% [markdown]
# The *welfare* is the sum of the utilities. Its optimum leaves search worse off than at the start,
# so search would refuse it. Selfish agents accept only trades from which both gain. They stop at a
# *Pareto optimum*, where neither can gain unless the other loses.

# %%
traded = model.solve("exchange", start=owned, record=True)
show("after trading", traded)
print("The verifier says:", nm.verify(model, traded).verdict)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
nm.plots.utilities(model, traded, ax=left)
nm.plots.pareto_front(model, traded, ax=right)
figure.savefig("lesson-5.png")

# %% [markdown]
# Every point on the front is Pareto optimal, and trading can reach only those above and to the
# right of the start. The welfare that it leaves unreached is the price of selfishness.
#
# ## Exercise
#
# Be search's negotiator: it is to end with 9 units of CPU. How much disk must it keep for the deal
# to be Pareto optimal? Hint: at such a point, both teams would swap CPU for disk at the same rate,
# which is the ratio of their two marginal utilities. The mark also checks that neither team loses.


# %%
def disk_for_search(cpu):
    return 8  # replace this


# %%
search = np.array([9, disk_for_search(9)])
mark = nm.verify(model, {"share": [search, 10 - search]}, endowment=owned)
print("Right." if mark.passed else f"Not yet. {mark.verdict}: {mark.message}")
