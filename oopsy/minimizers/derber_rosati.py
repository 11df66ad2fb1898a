"""B-preconditioned conjugate gradients that carry B⁻¹ s along (Derber and Rosati 1989)."""

from collections.abc import Iterator

from oopsy.assimilation.problem import LinearizedProblem, Step
from oopsy.minimizers.base import Iterate, Minimizer


class DRPCG(Minimizer):
    def iterate(self, problem: LinearizedProblem) -> Iterator[Iterate]:
        s, s_hat, r = problem.zeros(), problem.zeros(), problem.rhs()
        z = problem.B.multiply(r)
        p, p_hat, rz, J = z.copy(), r.copy(), r.dot(z), problem.initial_cost()
        rs, zs = [], []
        while True:
            yield Iterate(Step(s, s_hat), rz**0.5, J)
            rs.append(r / rz)
            zs.append(z)
            q = problem.observation_hessian(p) + p_hat
            alpha = rz / p.dot(q)
            s.axpy(alpha, p)
            s_hat.axpy(alpha, p_hat)
            r.axpy(-alpha, q)
            J -= 0.5 * alpha * rz
            r.add_combination(-r.dots(zs), rs)
            z = problem.B.multiply(r)
            rz, before = r.dot(z), rz
            p, p_hat = z + p * (rz / before), r + p_hat * (rz / before)
