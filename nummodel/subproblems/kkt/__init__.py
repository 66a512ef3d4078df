"""The interior-point method for blocks of any shape, and the linear systems that it solves."""
