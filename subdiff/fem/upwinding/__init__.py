"""What keeps a fast flow from oscillating. Each way adds a matrix to the right side, whose columns sum to 0,
so none changes the balance.
"""
