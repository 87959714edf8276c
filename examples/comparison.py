"""Compare the searches with the classic reductions, and save the picture that the README shows."""

from ctrlreduce import benchmarks, compare

G = benchmarks.plant("shamash")
G.name = "G"
table = compare(G, order=2)
print(table)

table.plot(methods=["mbde", "pade", "dominant-pole", "routh"]).figure.savefig(
    "comparison.png", dpi=90
)
print("Saved comparison.png")
