"""The distributed algorithms, each as an agent half and a provider half."""
