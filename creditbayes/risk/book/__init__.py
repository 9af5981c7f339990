"""What is lent: positions, their buckets, their LGD and their borrowers."""
