"""Example 4.6 of Chong, Feng and Ng, derived in sympy and set beside riskshare's closed form.

The measure is E[S exp(θS/E[S])], and a member's capital is its derivative in that member's weight.
"""

import sympy as sp

import riskshare as rs

means, covariance = sp.Matrix([10, 20, 5]), sp.Matrix([[4, 1, 0], [1, 9, 2], [0, 2, 6]])
weights, (t, theta) = sp.Matrix(sp.symbols("h1:4")), sp.symbols("t theta")

mean, variance = weights.dot(means), weights.dot(covariance * weights)
measure = sp.exp(t * mean + t**2 * variance / 2).diff(t).subs(t, theta / mean)
capitals = [measure.diff(weight).subs(dict.fromkeys(weights, 1)) for weight in weights]

pool = rs.Pool.normal([float(own) for own in means], sp.matrix2numpy(covariance, float))
rule = pool.rule("euler:exponential")
formula = rule.formula().to_sympy()
print(rule.formula(), end="\n\n")

for level in (sp.Rational(-3, 2), sp.Rational(1, 10), 2):
    derived = [capital.subs(theta, level) for capital in capitals]
    total = sp.Add(*derived).evalf(30)
    printed = [share.subs(formula.parameters).subs(formula.s, total) for share in formula.shares]
    for ours in (printed, rule.share(float(total)).shares):
        assert all(abs((a - b).evalf(30)) < 1e-12 * total for a, b in zip(derived, ours))
    print(f"At level {level} the capitals add up to {total:.6f}, and are the shares of that total.")
